# Every target sets up what it needs. Those that make networks use sudo, unless you are root.

PYTHON ?= python3
TARGET ?= auto
SCENARIO ?= stpc-tree
OUT ?= results/bench.json

BIN := .venv/bin
IS_COMPILED := $(BIN)/python -c 'import weircast.runtime.compiled as c; exit(c.why_interpreted())'
RUN_FOLDER := results/run-$(shell date +%Y%m%d-%H%M%S)
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=CI env "PATH=$(PATH)" PYTHONDONTWRITEBYTECODE=1)

RUN_PACKAGES := ethtool gcc iproute2 libc6-dev mininet python3-bpfcc python3-dev \
	python3-venv tcpdump util-linux
TEST_PACKAGES := busybox ffmpeg git iperf3 nftables openssl procps strace systemd tshark uftp

# Installs those of the given Debian packages that nothing installed yet provides.
define install_packages
@if command -v apt-get >/dev/null; then \
	have=" $$(dpkg-query -W -f '$${db:Status-Abbrev} $${Package} $${Provides}\n' | grep ^ii | tr ',\n' '  ') "; \
	missing=; for name in $(1); do case "$$have" in *" $$name "*) ;; *) missing="$$missing $$name";; esac; done; \
	if [ -n "$$missing" ]; then \
		$(AS_ROOT) apt-get update -qq && $(AS_ROOT) env DEBIAN_FRONTEND=noninteractive \
			apt-get install -y -qq --no-install-recommends $$missing; \
	fi; \
else echo "No apt-get here. Install what matches: $(1)"; fi
endef

.PHONY: setup setup-tests compiled packages test-packages run test test-slow lint ptf mutants fuzz faults \
	reproduce bench generated test-debian13 test-kernels

setup: .venv/installed
	@$(BIN)/python -m compileall -q controlplane testbed

setup-tests: test-packages .venv/installed-dev .venv-p4sh/installed compiled

# After an edit, the modules that pip compiled are passed over until it does so again.
compiled: setup
	@$(IS_COMPILED) || { $(BIN)/pip install --verbose --no-deps --editable . && $(IS_COMPILED); }

packages:
	$(call install_packages,$(RUN_PACKAGES))

test-packages: packages
	$(call install_packages,$(TEST_PACKAGES))

.venv/installed: pyproject.toml | packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# p4runtime-shell pins a protobuf that nothing else can live with.
.venv-p4sh/installed: | packages
	$(PYTHON) -m venv .venv-p4sh
	.venv-p4sh/bin/pip install --quiet p4runtime-shell==0.0.6
	touch $@

run: setup
	@mkdir -p results
	$(AS_ROOT) $(BIN)/weircast run $(SCENARIO) --target $(TARGET) --out $(RUN_FOLDER)
	@[ -z "$$DISPLAY$$WAYLAND_DISPLAY" ] || $(BIN)/python -m webbrowser "file://$(CURDIR)/$(RUN_FOLDER)/report.html"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

test: setup-tests lint
	$(AS_ROOT) $(BIN)/python -m tests.passes

test-slow: setup-tests
	$(AS_ROOT) $(BIN)/pytest -m slow

test-debian13:
	$(call install_packages,debootstrap debian-archive-keyring git)
	$(AS_ROOT) tests/debian13.sh

test-kernels: .venv/installed-dev compiled
	$(call install_packages,cpio debian-archive-keyring kmod qemu-system-x86 xz-utils)
	$(AS_ROOT) $(BIN)/python -m tests.kernels $(ONLY)

ptf: .venv/installed-dev
	$(AS_ROOT) env "TIME_SCALE=$(TIME_SCALE)" $(BIN)/python -m tests.ptf.run $(TARGET)

mutants: setup-tests
	$(BIN)/python -m tests.mutants.laws
	$(AS_ROOT) $(BIN)/python -m tests.ptf.mutants $(TARGET)

fuzz: setup-tests
	$(BIN)/python -m tests.fuzz

faults: .venv/installed-dev
	$(BIN)/python -m tests.faults $(SEEDS)

reproduce: compiled
	$(call install_packages,busybox ffmpeg nftables uftp)
	$(AS_ROOT) env "WEIRCAST_TRACES=$(TRACES)" $(BIN)/python -m weircast_testbed.reproduce $(ONLY)

bench: setup-tests
	$(call install_packages,ns2)
	$(AS_ROOT) $(BIN)/python -m weircast_testbed.bench "$(OUT)"

generated: .venv/installed-dev
	$(BIN)/python -m grpc_tools.protoc -Icontrolplane --python_out=controlplane \
		--pyi_out=controlplane --grpc_python_out=controlplane weircast/api/v1/control.proto
	$(BIN)/weircast scenarios --schema > docs/scenario.schema.json
