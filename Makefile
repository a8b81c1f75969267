# Everything here needs only Go and make, except that race needs a C compiler, verify needs z3
# and test-docker needs Docker with Compose.

export CGO_ENABLED := 0

BIN           := $(CURDIR)/bin
GOLANGCI_LINT ?= $(BIN)/golangci-lint@v2.15.0/golangci-lint
BUF           ?= $(BIN)/buf@v1.75.0/buf
FOR           ?= 1m
FAULTS        ?= 1000
DIST          ?= dist
PLATFORMS     ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
VERSION       ?= $(shell sed -n 's/^var Quorate = "\(.*\)"/\1/p' server/internal/version/version.go)
BUILD_FLAGS   ?= -trimpath
CLIENTS       := patroni postgresql python3-etcd python3-etcd3 python3-etcd3gw

.PHONY: help build etcdctl run test test-unit test-integration conformance-kubernetes race race-unit race-integration \
	lint vet generate check-generated verify simulate simulate-fixed simulate-planted whole whole-planted faults faults-robustness bench bench-full test-bench fixture clean \
	fuzz dist test-docker conformance conformance-etcd

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-23s %s\n", $$1, $$2 }' Makefile

build: ## Build bin/quorate
	go build -o bin/quorate ./cmd/quorate

etcdctl: ## Build bin/etcdctl, etcd's own client
	cd integration/tools && go build -buildvcs=false -o ../../bin/etcdctl go.etcd.io/etcd/etcdctl/v3

dist: ## Build release archives in dist/; VERSION and PLATFORMS say which
	@BUILD_FLAGS='$(BUILD_FLAGS)' sh deploy/dist.sh '$(DIST)' '$(VERSION)' $(PLATFORMS)

run: build ## Run three members, the first on localhost:2379; ARGS=--help lists the flags
	bin/quorate dev --members 3 $(ARGS)

test: test-unit test-integration ## Run the tests of both modules, and test-docker where it can run
	@if [ "$$(uname)" = Linux ] && docker info >/dev/null 2>&1 && { docker compose version || docker-compose version; } >/dev/null 2>&1; \
	then $(MAKE) test-docker; else echo 'The Docker test was skipped. It needs Linux, Docker and Compose.'; fi

test-unit: ## Run the product's own tests
	go test ./... $(ARGS)

test-integration: ## Test the program from outside, with etcd's clients and beside etcd
	cd integration && go test -timeout 20m ./... $(ARGS)
	@/usr/bin/python3 -c 'import etcd3, etcd3gw, patroni.dcs.etcd3' 2>/dev/null && ls /usr/lib/postgresql/*/bin/postgres >/dev/null 2>&1 || \
	echo 'Some tests of real clients were skipped. They need: apt-get install $(CLIENTS)'
	@old=$${QUORATE_TEST_OLD_ETCD_DIR:-/usr/bin}; [ -x "$$old/etcd" ] && [ -x "$$old/etcdctl" ] || \
	echo 'The tests of migration with an older etcd were skipped. They need: apt-get install etcd-server etcd-client'

test-docker: ## Build the Dockerfile, and run it as Compose and kubeadm do
	cd integration && go test -count=1 -tags docker -timeout 20m ./docker $(ARGS)

conformance: conformance-etcd conformance-kubernetes ## Run etcd's and Kubernetes' own suites against quorate

# These tests mostly wait for timers, so more of them run at once than there may be cores.
conformance-etcd: ## Run etcd's own end-to-end suite against quorate
	cd integration && go test -count=1 -tags conformance -timeout 60m -parallel 4 ./common $(ARGS)

conformance-kubernetes: ## Run Kubernetes' own storage tests, and its API server through a swap
	cd integration && go test -count=1 -tags conformance -timeout 60m ./kubernetes $(ARGS)

race: race-unit race-integration ## Run tests under the race detector

# The protocols and the simulator take one step at a time, so the detector would only slow them.
# The test of whole members would take minutes under it.
race-unit:
	CGO_ENABLED=1 go test -race -timeout 30m $$(go list ./... | grep -vE '/prdt(/|$$)|/consensus/internal/sim$$|/server/internal/(simulation|whole)$$') $(ARGS)

# It is the server that is built with the detector. go-ycsb has races of its own.
# GOGC spares each start the detector's shadow of the block that asks for huge pages, and GORACE each exit a second's sleep.
race-integration:
	cd integration && QUORATE_TEST_RACE=1 GOGC=100 GORACE=atexit_sleep_ms=0 go test -short -timeout 20m . $(ARGS)

lint: $(GOLANGCI_LINT) ## Run golangci-lint on both modules, tests included
	$(GOLANGCI_LINT) run ./...
	cd integration && $(GOLANGCI_LINT) run ./...

vet: ## Run go vet on both modules
	go vet ./...
	cd integration && go vet ./...

generate: $(BUF) ## Generate the Go code of the schemas in proto/
	BUF=$(BUF) go generate ./...

check-generated: $(BUF) ## Fail if the generated code is not current; changes nothing
	@copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && \
	cp -R go.mod go.sum proto "$$copy" && find "$$copy" -name '*.pb.go' -delete && \
	BUF=$(BUF) sh "$$copy/proto/generate.sh" && \
	{ diff -r proto "$$copy/proto" || { echo 'The generated code is not current: run make generate, and delete files that it no longer writes.' >&2; exit 1; }; }

verify: ## Prove the protocols' safety conditions with z3
	go run ./prdt/internal/verify

simulate: ## Run the log and the store under simulated faults, with fresh seeds; FOR=1m says how long
	go test ./server/internal/simulation -run SeededFaults -v -timeout 0 -first 0 -for $(FOR) -failures 20 $(ARGS)

simulate-fixed: ## Run the simulator's first 5,000 seeds, and require that they reach each rare path
	go test ./server/internal/simulation -run SeededFaults -v -timeout 30m -seeds 5000 $(ARGS)

simulate-planted: ## Plant bugs, one at a time, and require that the simulator finds each
	go test ./server/internal/simulation -run Planted -v -timeout 30m -plant

whole: ## Run whole members in one process under simulated faults, with fresh seeds; FOR=1m says how long
	go test ./server/internal/whole -run Faults -v -timeout 0 -first 0 -for $(FOR) $(ARGS)

whole-planted: ## Plant bugs, one at a time, and require that the test of whole members finds each
	go test ./server/internal/whole -run Planted -v -timeout 30m -plant

faults: ## Put real clusters through FAULTS=1000 faults, and check what their clients saw
	cd integration && go test -count=1 -run TestFaultsBreakNoGuarantee -v -timeout 0 -parallel 6 ./faults -faults $(FAULTS) $(ARGS)

faults-robustness: ## The same, with the Kubernetes traffic and the validation of etcd's robustness suite
	cd integration && go test -count=1 -tags conformance -run TestEtcdsValidation -v -timeout 0 -parallel 6 ./faults -faults $(FAULTS) $(ARGS)

# An input that makes a target take 2 GiB ends it, and so does one that takes 10 s.
fuzz: ## Run each fuzz target in turn; FOR=1m says how long each
	@[ "$$(uname)" != Linux ] || ulimit -d 2097152; status=0; \
	for found in $$(grep -r --include='*_test.go' --exclude-dir=integration -o '^func Fuzz[A-Za-z]*' . | sed 's/:func /:/' | sort); do \
		echo "$$found"; \
		go test "$${found%/*}" -run '^$$' -fuzz "^$${found#*:}\$$" -fuzztime $(FOR) -fuzzminimizetime 3x $(ARGS) || status=1; \
	done; exit $$status

bench: ## Measure quorate beside etcd, in about 5 minutes; ARGS=-h lists the flags
	cd integration && go build -o ../bin/bench ./cmd/bench
	bin/bench $(ARGS)

bench-full: ## Run every experiment of the benchmark, in about 30 minutes
	cd integration && go build -o ../bin/bench ./cmd/bench
	bin/bench full $(ARGS)

test-bench: ## Test the benchmark with etcd's program and the API server too, whose first builds take minutes
	cd integration && go test -count=1 -tags conformance -timeout 60m ./cmd/bench $(ARGS)

fixture: ## Write the stored data folder of the current format, which every later build must open
	cd integration && go test -count=1 -run TestFolderOfEachFormatOpensWhole . -write-fixture

clean: ## Remove bin/ and dist/
	rm -rf bin dist

# A tool's version is part of its path, so a new pin installs afresh.
$(BIN)/golangci-lint@%/golangci-lint:
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*

$(BIN)/buf@%/buf:
	GOBIN=$(@D) go install github.com/bufbuild/buf/cmd/buf@$*
