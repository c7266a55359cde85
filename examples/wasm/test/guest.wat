(module
  (import "env" "greet" (func $greet (param i32 i32) (result i32)))
  (memory (export "memory") 1)
  (data (i32.const 16) "Ada")
  (global $count (mut i64) (i64.const 0))

  (func $count (export "count") (result i64)
    (global.set $count (i64.add (global.get $count) (i64.const 1)))
    (global.get $count))

  (func (export "divide") (param i32 i32) (result i32 i32)
    (i32.div_s (local.get 0) (local.get 1))
    (i32.rem_s (local.get 0) (local.get 1)))

  (func (export "root") (param f64) (result f64)
    (f64.sqrt (local.get 0)))

  (func (export "grow") (param i32) (result i32)
    (memory.grow (local.get 0)))

  (func $hello (export "hello") (result i32)
    (i32.add (call $greet (i32.const 16) (i32.const 3)) (i32.const 1)))

  (func (export "count_to") (param i64) (result i64)
    (loop $again (br_if $again (i64.lt_s (call $count) (local.get 0))))
    (global.get $count))

  (func (export "spin")
    (drop (call $hello))
    (loop $again (br $again))))
