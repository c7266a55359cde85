# Every cargo run, also from Mix and rebar3, shares one target folder.
export CARGO_TARGET_DIR ?= $(CURDIR)/target
PROBE := $(CARGO_TARGET_DIR)/probe
MIX_PROJECTS := mix-project examples/shop examples/word_count

.PHONY: demo test lint test-rust test-beam test-elixir test-examples test-partition probe clean
.PHONY: setup-demo setup-test setup-partition
.NOTPARALLEL:

# DIR=folder counts that folder in place of Erlang/OTP's own files.
demo: setup-demo
	@examples/word_count/run $(if $(DIR),"$$DIR")

test: test-rust test-beam test-elixir test-examples

test-rust:
	cargo test --workspace --all-features

test-beam: setup-test probe
	ERL_LIBS=$(PROBE) tests/run
	ERL_LIBS=$(PROBE) tests/soak/run 1 1000

test-elixir: setup-test
	cd mix-project && ../scripts/with-epmd mix test

test-examples: setup-test setup-demo
	cd examples/shop && mix test
	cd examples/shop_erlang && rebar3 eunit
	tests/demo

# Needs root, for its network namespaces.
test-partition: setup-partition probe
	ERL_LIBS=$(PROBE) tests/partition/run

lint: setup-test probe
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --all-features -- -D warnings
	cargo clippy -p erl-bridge -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --no-deps --all-features -p erl-bridge -p erl-bridge-nif
	shellcheck .ci/run scripts/* tests/build-probe tests/run tests/demo examples/word_count/run
	for project in $(MIX_PROJECTS); do \
	    (cd $$project && mix format --check-formatted && mix compile --force --warnings-as-errors) || exit; \
	done
	cd examples/shop_erlang && rebar3 compile
	scripts/dialyze

probe:
	tests/build-probe $(PROBE)

setup-demo setup-test setup-partition: setup-%:
	@scripts/setup $*

clean:
	cargo clean
	rm -rf $(addsuffix /_build,$(MIX_PROJECTS) examples/shop_erlang) examples/shop_erlang/priv
