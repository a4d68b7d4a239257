-- Writes keys of one server. The arguments are the keys, of which only the first need be declared,
-- then for each a condition, a value and a lifetime. A condition is empty, or says what the key must
-- hold: '=' and that, or '#' and its SHA-1. An empty value is none. The reply has for each key 1 if it
-- was written, 0 if the server lacks its slot or has refused, or else what it holds.
local args = {}
for _, list in ipairs{KEYS, ARGV} do
  for _, arg in ipairs(list) do args[#args + 1] = arg end
end

local function write(key, condition, value, ttl)
  local found = redis.pcall('MGET', key)
  if found.err then return 0 end
  local held = found[1] or ''
  if condition ~= '' and condition:sub(2) ~= (condition:sub(1, 1) == '#' and redis.sha1hex(held) or held) then return held end
  local reply = value == '' and redis.pcall('DEL', key) or redis.pcall('SET', key, value, 'PX', ttl)
  return type(reply) == 'table' and reply.err and 0 or 1
end

-- Deletions go last, since a full server lets a script write anything once it has written something.
local count, results = #args / 4, {}
for _, deletes in ipairs{false, true} do
  for i = 1, count do
    local condition, value, ttl = unpack(args, count + 3 * i - 2, count + 3 * i)
    if (value == '') == deletes then results[i] = write(args[i], condition, value, ttl) end
  end
end
return results
