-- Runs a batch of calls on one shard, atomically. Each call is one element of the reply.
local meta, records, index = KEYS[1], KEYS[2], KEYS[3]
local DONE, CONFLICT, FENCED, TOO_LARGE = 0, 1, 2, 3
-- Every record is in the index under this prefix, which no tag can have.
local ALL = '\255'

local cursor = 0
local function argument()
  cursor = cursor + 1
  return ARGV[cursor]
end
local function digits(number)
  return string.format('%.0f', number)
end

local layout, server = argument(), argument()
local max_blocks, max_size = tonumber(argument()), tonumber(argument())
local head = redis.call('HMGET', meta, 'layout', 'server', 'since', 'version')
if head[1] and head[1] ~= layout then
  return redis.error_reply('LAYOUT the data has ' .. head[1] .. ', and this process expects ' .. layout)
end

-- A write in every batch, so that WAIT vouches for what was read too.
redis.call('HINCRBY', meta, 'batches', 1)

-- On another server process, acknowledged writes may be missing. All that is older than `since` is then
-- stale and has `since` for its version, which leaps past any version that was lost.
local since, version = tonumber(head[3]), tonumber(head[4])
if head[2] ~= server then
  since = math.max((version or 0) + 2 ^ 32, redis.call('TIME')[1] * 1e6)
  version = since
  redis.call('HSET', meta, 'layout', layout, 'server', server, 'since', digits(since))
end

-- A record is its version, whether it is stale, its index prefixes, and its block IDs and blocks in turn.
local function load(id)
  local packed = redis.call('HGET', records, id)
  local record = packed and cmsgpack.unpack(packed)
  if record and record[1] < since then
    record[1], record[2] = since, 1
  end
  return record
end

local function reindex(id, old, new)
  local gone = {}
  for _, prefix in ipairs(old) do gone[prefix] = true end
  for _, prefix in ipairs(new) do
    if gone[prefix] == nil then redis.call('ZADD', index, 0, prefix .. id) end
    gone[prefix] = false
  end
  for prefix, is_gone in pairs(gone) do
    if is_gone then redis.call('ZREM', index, prefix .. id) end
  end
end

local calls = {}

function calls.get()
  return load(argument())
end

function calls.range()
  return redis.call('ZRANGEBYLEX', index, argument(), argument(), 'LIMIT', 0, argument())
end

function calls.fence()
  local field, epoch = 'fence:' .. argument(), argument()
  -- Epochs have a fixed width, as Lua's numbers do not hold 64 bits.
  if epoch > (redis.call('HGET', meta, field) or '') then redis.call('HSET', meta, field, epoch) end
  return DONE
end

function calls.write()
  local id, expected, writer, epoch, change = argument(), argument(), argument(), argument(), argument()
  local prefixes, changed, blocks = { ALL }, {}, {}
  for _ = 1, tonumber(argument()) do prefixes[#prefixes + 1] = argument() end
  for _ = 1, tonumber(argument()) do
    local name, present, block = argument(), argument() == '1', argument()
    changed[name] = present and block
  end

  if epoch ~= '' and epoch < (redis.call('HGET', meta, 'fence:' .. writer) or '') then return { FENCED, 0 } end
  local old = load(id)
  if expected ~= '' and expected ~= digits(old and old[1] or 0) then return { CONFLICT, 0 } end

  if change == 'delete' then
    prefixes = {}
    redis.call('HDEL', records, id)
  else
    for i = 1, old and #old[4] or 0, 2 do
      if changed[old[4][i]] == nil then changed[old[4][i]] = old[4][i + 1] end
    end
    local size = 0
    for name, block in pairs(changed) do
      if block then
        blocks[#blocks + 1], blocks[#blocks + 2], size = name, block, size + #block
      end
    end
    if #blocks > 2 * max_blocks or size > max_size then return { TOO_LARGE, 0 } end
    redis.call('HSET', records, id, cmsgpack.pack({ version + 1, change == 'stale' and 1 or 0, prefixes, blocks }))
  end
  reindex(id, old and old[3] or {}, prefixes)
  version = version + 1
  return { DONE, version }
end

local replies = {}
while cursor < #ARGV do
  replies[#replies + 1] = calls[argument()]()
end
redis.call('HSET', meta, 'version', digits(version))
return replies
