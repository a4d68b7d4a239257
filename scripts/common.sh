# shellcheck shell=bash
# Sourced by the scripts beside it, which keep to bash 3.2 for macOS.
set -euo pipefail
self=$(basename "$0")
cd "$(dirname "${BASH_SOURCE[0]}")/.."

repository=github.com/routecache/routecache

say() { echo "$self: $*" >&2; }

die() {
	say "$@"
	exit 1
}

have() { command -v "$1" >/dev/null; }

# The folders in go.work.
modules() { go work edit -json go.work | sed -n 's|.*"DiskPath": "\./\([^"]*\)".*|\1|p'; }

# Those that users import.
published_modules() { modules | grep -vE '^(bench|examples|integration)(/|$)'; }

# The modules of this repository that the one in folder $1 requires.
siblings() { sed -nE "s#^(require |[[:space:]]+)($repository/[^ ]+) v.*#\2#p" "$1/go.mod"; }

# Prints the path of the Go program $1 at version $2, which it builds on first use.
tool() {
	local name=${1##*/}
	local dir=$PWD/.tools/$name-$2
	if [ ! -x "$dir/$name" ]; then
		say "building $name $2 into .tools/"
		GOBIN=$dir GOWORK=off go install "$1@$2" >&2 || return
	fi
	echo "$dir/$name"
}

# Debian and Homebrew keep PostgreSQL's server programs off the PATH.
postgres_dir() {
	local dir
	for dir in /usr/lib/postgresql/*/bin {/opt/homebrew,/usr/local}/opt/postgresql@*/bin; do
		if [ -x "$dir/initdb" ]; then echo "$dir"; fi
	done | tail -n 1
}

# Adds to the PATH the places where servers are installed. The tests look only there.
find_servers() {
	local dir
	for dir in "$(postgres_dir)" /usr/sbin "$PWD/.tools/bin"; do
		[ -z "$dir" ] || [[ :$PATH: == *":$dir:"* ]] || PATH=$PATH:$dir
	done
}

mac_browser() {
	local name
	for name in "Google Chrome" Chromium; do
		if [ -d "/Applications/$name.app" ]; then echo "/Applications/$name.app/Contents/MacOS/$name"; fi
	done | tail -n 1
}
