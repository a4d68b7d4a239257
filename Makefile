.PHONY: test test-all test-slow test-oldest lint tidy api api-check module-check install-check bench
.NOTPARALLEL:

# The quick tests. Installs Redis and Memcached if they are missing.
test:
	@scripts/test quick $(TESTFLAGS)

# Every test, on real servers. Installs those that are missing.
test-all: test test-slow test-oldest

test-slow:
	@scripts/test slow $(TESTFLAGS)

test-oldest:
	@scripts/test-oldest

lint:
	@scripts/lint

tidy:
	@scripts/each-module go mod tidy

# Every module builds and is tidy without the workspace, which hides a missing requirement.
# The file store has code for each system, so it is built for each.
module-check:
	@scripts/each-module sh -c 'go mod tidy -diff && go build -o /dev/null ./...'
	@cd stores/file && for os in linux darwin windows; do GOWORK=off CGO_ENABLED=0 GOOS=$$os go build . || exit 1; done

# Rewrites the baseline under api/.
api:
	@scripts/api write

api-check:
	@scripts/api check

install-check:
	@scripts/install-check

# Pass flags as in: make bench BENCHFLAGS='-rows redis -time 1s'
bench:
	@scripts/install-packages redis-server wrk
	@GOWORK=off go -C bench build -tags souin -o ../.tools/bench .
	@.tools/bench $(BENCHFLAGS)
