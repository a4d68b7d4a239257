-- Goes round the paths, with the headers, that the benchmark declares above this line.
local requests, at = {}, 0

function init()
  for i, path in ipairs(paths) do
    requests[i] = wrk.format("GET", path, headers)
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end

function done(s)
  local e = s.errors
  local failures = e.connect + e.read + e.write + e.status + e.timeout
  print(string.format("summary: %.0f %.0f %.0f %.0f", s.requests, s.duration, s.bytes, failures))
end
