# Every cargo run, also from Mix and rebar3, shares one target folder.
export CARGO_TARGET_DIR ?= $(CURDIR)/target
export LANG := C.UTF-8
PROBE := $(CARGO_TARGET_DIR)/probe
DEV_PROBE := $(CARGO_TARGET_DIR)/dev-probe
MIX_PROJECTS := mix-project $(patsubst %/mix.exs,%,$(wildcard examples/*/mix.exs))
REBAR_EXAMPLES := $(patsubst %/rebar.config,%,$(wildcard examples/*/rebar.config))
SCRIPTS = $(shell grep -rlI -m1 '^\#!/usr/bin/env bash' .ci scripts tests fuzz examples \
    --exclude-dir=_build --exclude-dir=_checkouts --exclude-dir=target --exclude-dir=deps)
SEED ?= 1

# `make test` builds nothing in release mode. .ci/run adds the long tests.
TESTS := test-rust test-docs test-contract test-beam test-macros test-elixir test-build
LONG_TESTS := test-examples test-release test-install test-loom test-min-rust test-formats test-partition test-matrix
# These would take .ci/run past 45 minutes, so the workflow gives them a job of their own.
SHIPPING_TESTS := test-aarch64 test-musl test-macos test-hex test-packages
.PHONY: demo test $(TESTS) $(LONG_TESTS) test-shipping $(SHIPPING_TESTS) \
    soak bench lint lint-rust lint-layers lint-workflows dist probe dev-probe clean
.NOTPARALLEL:

# DIR=folder counts that folder in place of Erlang/OTP's own files.
demo: setup-demo
	@examples/word_count/run $(if $(DIR),"$$DIR")

test: $(TESTS)

test-shipping: $(SHIPPING_TESTS)

test-rust: setup-test
	cargo test --all-features

test-docs: setup-test
	tests/docs
	tests/cluster/manual

# Real OTP must pass the cases that Rust is held to.
test-contract: setup-test dev-probe
	ERL_LIBS=$(DEV_PROBE) tests/run beam

# test-release runs every suite in every placement.
test-beam: setup-test dev-probe
	ERL_LIBS=$(DEV_PROBE) tests/run nif node
	ERL_LIBS=$(DEV_PROBE) tests/run inline port contract servers observing

test-macros: setup-test dev-probe
	ERL_LIBS=$(DEV_PROBE) tests/macros/run

test-elixir: setup-test
	cd mix-project && ../scripts/with-epmd mix test

test-examples: setup-test
	for test in examples/*/test/test_helper.exs; do (cd $${test%/test/*} && ../../scripts/with-epmd mix test) || exit; done
	for project in $(REBAR_EXAMPLES); do (cd $$project && rebar3 eunit) || exit; done

test-build: setup-test
	tests/install/run --quick

test-release: setup-test setup-demo probe
	ERL_LIBS=$(PROBE) tests/run inline nif port node
	ERL_LIBS=$(PROBE) tests/soak/run 1 1000
	tests/demo

test-install: setup-test
	tests/install/run --slow

test-packages: setup-test
	tests/install/run packages

test-loom:
	scripts/loom

test-min-rust:
	scripts/min-rust

test-formats: setup-test dev-probe
	ERL_LIBS=$(DEV_PROBE) tests/formats/run

test-aarch64 test-musl test-macos: test-%: setup-cross dev-probe
	ERL_LIBS=$(DEV_PROBE) tests/cross/run $*

# These three need root: for Debian roots with other OTP releases, and for network namespaces.
test-matrix: setup-matrix probe
	ERL_LIBS=$(PROBE) tests/matrix/run

test-hex: setup-matrix probe
	ERL_LIBS=$(PROBE) tests/hex/run

test-partition: setup-partition probe
	ERL_LIBS=$(PROBE) tests/partition/run

soak: setup-test probe
	ERL_LIBS=$(PROBE) tests/soak/run $(SEED) 100000

# ONLY="calls rust" runs those parts.
bench: setup-test probe
	ERL_LIBS=$(PROBE) tests/bench/run $(ONLY)
	$(if $(filter workloads,$(or $(ONLY),workloads)),tests/bench/workloads/run)
	$(if $(filter sqlite,$(or $(ONLY),sqlite)),tests/bench/sqlite/run)

# The second clippy run checks the build with no feature.
lint-rust:
	cargo fmt --all --check
	cargo fmt --check --manifest-path tests/bench/Cargo.toml
	rustfmt --check --edition 2024 tests/bench/workloads/*/src/*.rs fuzz/targets/*.rs tests/install/tiny/src/*.rs
	cargo clippy --workspace --all-targets --all-features -- -D warnings
	cargo clippy -p 'erl-bridge*' --all-targets -- -D warnings
	cargo clippy --manifest-path tests/bench/Cargo.toml -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --no-deps --all-features -p 'erl-bridge*'

lint-layers: setup-test
	scripts/layers

lint-workflows: setup-test
	scripts/actionlint .github/workflows/*.yml

lint: setup-test lint-layers lint-workflows lint-rust dev-probe
	shellcheck -x $(SCRIPTS) $(wildcard tests/install/*.sh tests/install/*/*.sh)
	for project in $(MIX_PROJECTS); do \
	    (cd $$project && mix format --check-formatted && mix compile --force --warnings-as-errors) || exit; \
	done
	cd mix-project && mix format --check-formatted '../tests/{install,bench}/*/*.{ex,exs}'
	scripts/dialyze

dist: setup-dist
	scripts/dist

probe:
	PROFILE=release tests/build-probe $(PROBE)

dev-probe:
	PROFILE=dev tests/build-probe $(DEV_PROBE)

setup-%:
	@scripts/setup $*

clean:
	cargo clean
	rm -rf dist $(addsuffix /_build,$(MIX_PROJECTS) $(REBAR_EXAMPLES)) $(addsuffix /priv,$(REBAR_EXAMPLES))
