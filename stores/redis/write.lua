-- Writes keys of one server. The arguments are the keys, of which only the first need be declared,
-- then for each a condition, a value and a lifetime. A condition is empty, or says what the key must
-- hold: '=' and that, or '#' and its SHA-1. An empty value is none. The reply has for each key 1 if it
-- was written, or else what it holds. It is 0, and nothing is written, unless the server has every key.
local args = {}
for _, list in ipairs{KEYS, ARGV} do
  for _, arg in ipairs(list) do args[#args + 1] = arg end
end
local count, results = #args / 4, {}
for i = 1, count do
  if redis.pcall('MGET', args[i]).err then return 0 end
end
for i = 1, count do
  local key, condition, value, ttl = args[i], unpack(args, count + 3 * i - 2, count + 3 * i)
  local held = condition ~= '' and (redis.call('MGET', key)[1] or '')
  results[i] = held
  if not held or condition:sub(2) == (condition:sub(1, 1) == '#' and redis.sha1hex(held) or held) then
    local reply = value == '' and redis.pcall('DEL', key) or redis.pcall('SET', key, value, 'PX', ttl)
    if type(reply) == 'table' and reply.err then return reply end
    results[i] = 1
  end
end
return results
