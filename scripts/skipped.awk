# Reads the output of go test -v, and appends to the file "skipped" a line for each test
# that lacked a program. Unless "flags" has -v, a package that passes prints one line.
BEGIN { verbose = flags ~ /(^| )-v( |=true|$)/ }

verbose { print; fflush() }

/^=== (RUN|CONT|NAME) / { test = $3 }

match($0, /[^ ]+ is not (installed|on PATH)/) { lacks[test] = substr($0, RSTART, RLENGTH) }

/^ *--- SKIP: / && $3 in lacks { names[++count] = $3 }

!/^ *(=== |--- (PASS|SKIP): )/ { held = held $0 "\n" }

/^(ok  |FAIL|\?   )\t/ {
	for (i = 1; i <= count; i++) {
		print "  " lacks[names[i]] ": " substr($2, length(repository) + 2) " " names[i] >>skipped
	}
	if (!verbose) {
		printf "%s", ($1 == "FAIL" ? held : $0 "\n")
		fflush()
	}
	held = ""
	count = 0
	split("", lacks)
}

END { if (!verbose) printf "%s", held }
