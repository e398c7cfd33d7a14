-- A Wireshark dissector for sof: the frames of its motes over IEEE 802.15.4, and its extensions of
-- OpenFlow 1.3 over TCP. docs/wireshark.md says how to install it, and lists the fields.
--
-- It runs on Lua 5.2 to 5.4, which share no bitwise operators, so it uses arithmetic. It checks each
-- length before it reads. A radio field has the name of its key in `sof decode --json`.

-- BEGIN NUMBERS
-- sync.py writes these from the Rust sources.
local N = {
  HEADER_LEN = 10,
  FIRST_BYTE = 0x2a, AGGREGATE_BIT = 16, DATA_PROTOCOL = 8,
  SOF_EXPERIMENTER = 0x2534f,
  AGGREGATE_SUBTYPE = 1,
  HANDOVER_PROTOCOL = 0xfe,
  PAYLOAD_PROTOCOL = 0xfd,
  HAS_STAMP = 0x80, KNOWS_PHASE = 1, RENUMBERED = 2, LEAF_MARK = 0x40, IS_READY = 1,
  HAS_MISSED_SEGMENT = 2,
  SHIM = 0x3c, SHIM_LEN = 3, HAS_ADDRESSES = 2, FOR_SINK = 1,
  LOCATIONS_LEN = 8,
  MAC_BROADCAST = 0xffff,
  PREAMBLE = 0x40, ANSWER = 0x60, HAS_MORE_CANDIDATES = 2, ONE_HOP_AND_NO_SINKS = 0x100,
  KEYED = 0x80, TOKEN_LEN = 10,
  MAX_TAG_LEN = 8,
  OFFSETS_LEN = 2,
  PORT_TEST_PAN = 0x5e6f, TESTER = 0x1a2b, PEER = 0x3c4d, MESSENGER = 0x92a3, SHORTEST = 9,
  MINI_FLOW_DATA = 4, DEFAULT_PAN = 0x534f, FIRST_CONTROL = 16, AFTER_CONTROL = 0x20,
  BATCH_SUBTYPE = 1, REPLY_SUBTYPE = 2,
  protocol = {
    beacon = 16, controller_beacon = 17, neighbour_report = 18, phase_report = 19,
    source_route = 20, sd_ear = 21, introduction = 22, segment = 23, poll = 24, poll_answer = 25,
  },
  segment = {
    open = 0, accept = 1, confirm = 2, reset = 3, up = 4, down = 5,
  },
  port_test = {
    hello = 0, begin = 1, ask = 2, finish = 3, reply = 4,
  },
  sd_ear = {
    registration = 0, id_clash = 1, registration_success = 2, route_select = 3, route_reply = 4,
    silence = 5, sleep_grant = 6, sleep_request = 7,
  },
  direction = {
    uplink = 0, downlink = 1, intra_link = 2,
  },
  option_bit = {
    locations = 2, more_candidates = 1, route = 0,
  },
  cast = {
    u8 = 0, i8 = 1, u16 = 2, i16 = 3, u32 = 4, i32 = 5, f32 = 6, i64 = 7, u16le = 10, i16le = 11,
    u32le = 12, i32le = 13, f32le = 14, i64le = 15,
  },
  operator = {
    ["=="] = 0, ["!="] = 1, ["<"] = 2, ["<="] = 3, [">"] = 4, [">="] = 5,
  },
  reduction = {
    concatenate = 0, min = 1, max = 2, mean = 3, median = 4, drop_duplicates = 5,
  },
  change = {
    flow_mod = 14, group_mod = 15,
  },
  outcome = {
    applied = 0, unchanged = 1, wrong_base = 2, failed = 3, wrong_target = 4,
  },
  match = {
    sof_src = 0, sof_dst = 1, sof_cav = 2,
  },
}
-- END NUMBERS

local sof = Proto("sof", "Sensor OpenFlow")
local fields = {}
local malformed = ProtoExpert.new(
  "sof.malformed", "Malformed sof packet", expert.group.MALFORMED, expert.severity.ERROR)
sof.experts = { malformed }

-- Fields and layouts ------------------------------------------------------------------------------

local WIDTHS = { uint8 = 1, int8 = 1, uint16 = 2, int16 = 2, uint32 = 4, int32 = 4 }

-- Declares the field `sof.NAME`, once however many layouts have it. `...` goes to ProtoField.
local declared = {}
local function field(kind, name, label, ...)
  if not declared[name] then
    declared[name] = { width = WIDTHS[kind], id = ProtoField[kind]("sof." .. name, label, ...) }
    fields[#fields + 1] = declared[name].id
  end
  return declared[name]
end

local function u8(...) return field("uint8", ...) end
local function u16(...) return field("uint16", ...) end
local function u32(...) return field("uint32", ...) end
local function flag(name, label, mask) return field("bool", name, label, 8, nil, mask) end

-- Turns a table of numbers by name into one of names by number.
local function names(numbers)
  local result = {}
  for name, number in pairs(numbers) do result[number] = name end
  return result
end

-- The number in `count` bits of `value`, from bit `lowest` up.
local function bits(value, lowest, count)
  return math.floor(value / 2 ^ lowest) % math.floor(2 ^ count)
end

local function has(value, mask) return value % (2 * mask) >= mask end

-- A cursor over the bytes of `tvb` from `at` up to `stop`, which adds fields to `tree`.
local Reader = {}
Reader.__index = Reader

local function reader(tvb, at, stop, tree)
  return setmetatable({ tvb = tvb, at = at, stop = stop, tree = tree }, Reader)
end

function Reader:left() return self.stop - self.at end

-- The next `length` bytes as a range, or nil if there are fewer, or `length` is 0.
function Reader:take(length)
  if length < 1 or length > self:left() then return nil end
  self.at = self.at + length
  return self.tvb(self.at - length, length)
end

-- Adds a number, and returns its value. nil if the bytes have run out.
function Reader:number(item)
  local range = self:take(item.width)
  if not range then return nil end
  self.tree:add(item.id, range)
  return range:uint()
end

-- Adds the next `length` bytes, by default all that are left, as one field.
function Reader:bytes(item, length)
  local range = self:take(length or self:left())
  if range then self.tree:add(item.id, range) end
end

-- Adds a layout: its numbers, and then those of its `list` over and over, until the bytes end.
-- Returns whether the bytes fit it exactly.
function Reader:layout(layout)
  for _, item in ipairs(layout) do
    if not self:number(item) then return false end
  end
  local list, parent = layout.list, self.tree
  while list and self:left() > 0 do
    local width = 0
    for _, item in ipairs(list) do width = width + item.width end
    local range = self:take(width)
    if not range then return false end
    local tree = list.label and parent:add(range, list.label) or parent
    reader(self.tvb, self.at - width, self.at, tree):layout(list)
  end
  return self:left() == 0
end

-- The motes' frames -------------------------------------------------------------------------------

local TYPE = field("string", "type", "Type")
local SOURCE, DESTINATION = u16("source", "Source"), u16("destination", "Destination")
local PROTOCOL, PAYLOAD = u8("protocol", "Protocol"), field("bytes", "payload", "Payload")
local LENGTH, TTL = u8("length", "Total length"), u8("ttl", "Time to live")
local AGGREGATE = flag("aggregate", "May be aggregated", N.AGGREGATE_BIT)
local CHECKSUM = u16("checksum", "Header checksum", base.HEX)
local RELAY, CANDIDATE = u16("relays", "Relay"), u16("candidates", "Candidate")
local INTERVAL, PARENT = u16("interval", "Interval (s)"), u16("parent", "Parent")
local GENERATION, HOPS = u8("generation", "Generation"), u8("hops", "Hops to the sink (255 is none)")

-- The bodies that are only numbers, by the name of their protocol.
local BODIES = {
  beacon = { INTERVAL },
  controller_beacon = { INTERVAL, PARENT, GENERATION, HOPS, list = { u16("heard", "Heard node") } },
  neighbour_report = {
    HOPS, PARENT, u32("energy", "Energy (mJ)"), u32("digest", "Digest of the flow tables"),
    list = {
      label = "Inbound link",
      u16("links.sender", "Sender"), u8("links.loss", "Loss (%)"),
      field("int8", "links.rssi", "RSSI (dBm)"),
    },
  },
  phase_report = { u16("sender", "Sender"), u16("receiver", "Receiver"), u16("shift", "Phase shift") },
  introduction = {
    u16("max_message", "Longest message"), u16("max_compact", "Longest compact message"),
    u16("flows", "Flows"), u16("bytes", "Bytes for flows"), u16("groups", "Groups"),
    u16("buckets", "Buckets"), u16("cycle", "Duty cycle's period (ms)"),
    u16("report_interval", "Report interval (s)"), u8("tables", "Tables"),
  },
  poll = { INTERVAL },
}

local READINGS = {
  list = {
    label = "Reading",
    u16("readings.address", "Address"), u16("readings.sequence", "Sequence number"),
    u16("readings.first_reading", "First reading"), u16("readings.second_reading", "Second reading"),
  },
}

local MESSAGE_TYPE, NODE = field("string", "message.type", "SD-EAR message"), u16("message.node", "Node")
local FROM, TO = u16("message.source", "Route's source"), u16("message.destination", "Route's destination")
local SD_EAR = {
  registration = {
    NODE, field("int16", "message.position.x", "x (dm)"), field("int16", "message.position.y", "y (dm)"),
    u16("message.range", "Range (dm)"), u32("message.max_energy", "Full battery (mJ)"),
    field("int8", "message.sensitivity", "Sensitivity (dBm)"),
  },
  id_clash = { NODE },
  registration_success = { NODE },
  route_select = {
    FROM, TO, u32("message.timestamp", "Timestamp (ms)"), list = { u16("message.zones", "Zone") },
  },
  route_reply = {
    FROM, TO,
    list = {
      label = "Router",
      u16("message.routers.node", "Node"), field("int16", "message.routers.position.x", "x (dm)"),
      field("int16", "message.routers.position.y", "y (dm)"),
    },
  },
  silence = { FROM, TO, u16("message.router", "Router") },
  sleep_grant = { NODE, u16("message.seconds", "Sleep (s)") },
  sleep_request = { NODE },
}

local PROTOCOLS, SD_EAR_TYPES, SEGMENT_KINDS = names(N.protocol), names(N.sd_ear), names(N.segment)

-- Each `read_` function adds a body's fields, and returns the packet's type, or nil if the body is
-- malformed.

local function read_sd_ear(body, name, may_be_padded)
  local header = body:take(2)
  if not header then return nil end
  local length, kind = header:range(1, 1):uint() - 2, SD_EAR_TYPES[header:range(0, 1):uint()]
  if length < 0 or length > body:left() or length < body:left() and not may_be_padded then return nil end
  body.stop = body.at + length
  body.tree:add(MESSAGE_TYPE.id, header:range(0, 1), kind or "unknown")
  return (not kind or body:layout(SD_EAR[kind])) and name or nil
end

local ENCRYPTED, COUNTER = flag("encrypted", "Encrypted", N.KEYED), u32("counter", "Counter")
local TOKEN, TAG = field("bytes", "token", "Token"), field("bytes", "tag", "Tag")
local OFFSET, EXPECTED = u8("offset", "Stream offset"), u8("expected", "Next offset expected")
local DATA, SEALED = field("bytes", "data", "Data"), field("bytes", "sealed", "Encrypted offsets and data")
local DATA_LENGTH = u8("data_length", "Bytes of data")

local function read_segment(body)
  local first = body:take(1)
  local kind = first and SEGMENT_KINDS[first:uint() % N.KEYED]
  if not kind then return nil end
  local is_keyed = has(first:uint(), N.KEYED)
  local token_length = (kind == "up" or kind == "down") and 0 or N.TOKEN_LEN
  local length = body:left() - COUNTER.width - token_length - (is_keyed and N.MAX_TAG_LEN or 4)
  local has_data = token_length == 0 or kind == "confirm"
  if has_data and length < N.OFFSETS_LEN or not has_data and length ~= 0 then return nil end

  body.tree:add(ENCRYPTED.id, first)
  body:number(COUNTER)
  body:bytes(TOKEN, token_length)
  if has_data then body.tree:add(DATA_LENGTH.id, length - N.OFFSETS_LEN):set_generated() end
  if is_keyed then
    body:bytes(SEALED, length)
  elseif has_data then
    body:number(OFFSET)
    body:number(EXPECTED)
    body:bytes(DATA, length - N.OFFSETS_LEN)
  end
  body:bytes(TAG)
  return kind
end

local READY = flag("ready", "The route is ready", N.IS_READY)
local MISSED_SEGMENT = flag("missed_segment", "A segment was discarded", N.HAS_MISSED_SEGMENT)
local WAKEUPS = u16("wakeups", "Wake-ups in a period")

local function read_poll_answer(body)
  if body:left() ~= 3 then return nil end
  body:number(HOPS)
  body:number(GENERATION)
  local flags = body:take(1)
  body.tree:add(READY.id, flags)
  body.tree:add(MISSED_SEGMENT.id, flags)
  body.tree:add(WAKEUPS.id, flags, math.floor(2 ^ bits(flags:uint(), 4, 4)))
  return "poll_answer"
end

-- Reads a body of discovery or the channel, after any source route.
local function read_control(body, protocol, is_broadcast)
  local name = PROTOCOLS[protocol]
  if name == "segment" then return read_segment(body) end
  if name == "poll_answer" then return read_poll_answer(body) end
  if name == "sd_ear" then return read_sd_ear(body, name) end
  if name == "source_route" then return nil end
  if not name then
    body:bytes(PAYLOAD)
    return "unknown"
  end
  if not body:layout(BODIES[name]) then return nil end
  if name == "poll" and is_broadcast then return "scan" end
  if name == "beacon" and not is_broadcast then return "probe" end
  return name
end

local function read_body(body, protocol, is_broadcast)
  if protocol == N.DATA_PROTOCOL then
    local length = body:take(1)
    return length and length:uint() == body:left() and body:layout(READINGS) and "data" or nil
  elseif protocol == N.HANDOVER_PROTOCOL then
    return read_sd_ear(body, "handover", true)
  elseif protocol < N.FIRST_CONTROL or protocol >= N.AFTER_CONTROL then
    body:bytes(PAYLOAD)
    return protocol == N.PAYLOAD_PROTOCOL and "payload" or "packet"
  elseif protocol == N.protocol.source_route then
    local count = body:take(1)
    if not count or 2 * count:uint() >= body:left() then return nil end
    for _ = 1, count:uint() do body:number(RELAY) end
    protocol = body:number(PROTOCOL)
  end
  return read_control(body, protocol, is_broadcast)
end

local KNOWS_PHASE = flag("stamp.knows_phase", "Knows the receiver's phase", N.KNOWS_PHASE)
local PHASE = u16("stamp.phase", "Sender's phase")
local RENUMBERED = flag("renumbered", "The sequence number starts anew", N.RENUMBERED)
local LEAF = field("bool", "leaf", "From a leaf")

-- Reads what the sender of one hop appends to a packet: a stamp with its phase, or a byte of flags.
local function read_trailer(trailer)
  local first = trailer:take(1)
  if not first then return end
  trailer.tree:add(RENUMBERED.id, first)
  if first:uint() == N.LEAF_MARK then trailer.tree:add(LEAF.id, first, true) end
  if has(first:uint(), N.HAS_STAMP) and trailer:left() >= PHASE.width then
    trailer.tree:add(KNOWS_PHASE.id, first)
    trailer:number(PHASE)
  end
end

-- The kinds of payload. `recognises` must not take another network's frame. `read` adds the
-- fields, and returns the type, the source and the destination. `mac` has the frame's own numbers.
local forwarded, anycast, port_test, shimmed, mini_flow = {}, {}, {}, {}, {}

function forwarded.recognises(tvb)
  if tvb:len() < N.HEADER_LEN then return false end
  local first, length, sum = tvb(0, 1):uint(), tvb(1, 1):uint(), 0
  for at = 0, N.HEADER_LEN - 2, 2 do sum = sum + tvb(at, 2):uint() end
  return (first == N.FIRST_BYTE or first == N.FIRST_BYTE + N.AGGREGATE_BIT)
    and length >= N.HEADER_LEN and length <= tvb:len() and sum % 0xffff == 0
end

function forwarded.read(tvb, tree, mac)
  local packet = reader(tvb, 0, N.HEADER_LEN, tree)
  packet:bytes(AGGREGATE, 1)
  local length = packet:number(LENGTH)
  packet:number(TTL)
  local protocol = packet:number(PROTOCOL)
  packet:number(CHECKSUM)
  local source, destination = packet:number(SOURCE), packet:number(DESTINATION)
  packet.stop = length
  local name = read_body(packet, protocol, mac.receiver == N.MAC_BROADCAST)
  read_trailer(reader(tvb, length, tvb:len(), tree))
  return name, source, destination
end

-- Adds the frame's addresses as the packet's, for a packet that goes one hop.
local function add_mac_addresses(tree, mac)
  tree:add(SOURCE.id, mac.sender):set_generated()
  tree:add(DESTINATION.id, mac.receiver):set_generated()
  return mac.sender, mac.receiver
end

-- A preamble asks which candidate next hops are awake. It and its answer have no checksum, and start
-- as 6LoWPAN's packets do, so every field that a mote fixes must have its value.
function anycast.recognises(tvb, mac)
  local length = tvb:len()
  if length < N.HEADER_LEN or tvb(1, 1):uint() ~= length or tvb(2, 2):uint() ~= N.ONE_HOP_AND_NO_SINKS
    or tvb(4, 2):uint() ~= mac.sender or tvb(6, 2):uint() ~= N.MAC_BROADCAST
    or tvb(8, 2):uint() == N.MAC_BROADCAST then
    return false
  end
  local first = tvb(0, 1):uint()
  if length == N.HEADER_LEN then return first == N.PREAMBLE or first == N.ANSWER end
  return first == N.PREAMBLE + N.HAS_MORE_CANDIDATES
    and length == N.HEADER_LEN + 1 + 2 * tvb(N.HEADER_LEN, 1):uint()
end

function anycast.read(tvb, tree, mac)
  local source, destination = add_mac_addresses(tree, mac)
  if tvb(0, 1):uint() == N.ANSWER then return "preamble_answer", source, destination end
  tree:add(CANDIDATE.id, tvb(8, 2))
  for at = N.HEADER_LEN + 1, tvb:len() - 2, 2 do tree:add(CANDIDATE.id, tvb(at, 2)) end
  return "preamble", source, destination
end

-- The test of a radio's driver sends messages, and probes that hold a pattern.
local PORT_TEST_KINDS, PORT_TEST_WORDS = names(N.port_test), 7
local KIND, WORD = field("string", "kind", "Kind of message"), field("int32", "words", "Word")

function port_test.recognises(tvb, mac)
  if mac.sender == N.MESSENGER then
    return tvb:len() > 4 * (PORT_TEST_WORDS + 1) and PORT_TEST_KINDS[tvb(0, 1):uint()] ~= nil
      and mac.pan == N.PORT_TEST_PAN
  end
  if mac.sender ~= N.TESTER and mac.sender ~= N.PEER or not mac.sequence then return false end
  for at = 0, tvb:len() - 1 do
    if tvb(at, 1):uint() ~= ((N.SHORTEST + at) * 37 + mac.sequence) % 256 then return false end
  end
  return true
end

function port_test.read(tvb, tree, mac)
  local source, destination = add_mac_addresses(tree, mac)
  if mac.sender ~= N.MESSENGER then return "port_test_probe", source, destination end
  tree:add(KIND.id, tvb(0, 1), PORT_TEST_KINDS[tvb(0, 1):uint()])
  for word = 0, PORT_TEST_WORDS - 1 do tree:add(WORD.id, tvb(1 + 4 * word, 4)) end
  return "port_test_message", source, destination
end

-- Data in other formats than SDWSN has no checksum either. Returns the packet's length if that is at
-- least `shortest`, it has hops left to live, and only a mote's trailer follows it.
local function length_of_other_format(tvb, shortest)
  if tvb:len() < shortest or tvb(2, 1):uint() == 0 then return nil end
  local length = tvb(1, 1):uint()
  local rest = tvb:len() - length
  if length < shortest or rest < 0 then return nil end
  local first = rest > 0 and tvb(length, 1):uint()
  local is_trailer = rest == 0 or rest == 1 and (first == N.LEAF_MARK or first == N.RENUMBERED)
    or rest == 1 + PHASE.width and has(first, N.HAS_STAMP)
  return is_trailer and length or nil
end

-- A packet without addresses, or in the user's own format, follows a shim of three bytes.
local FOR_SINK = flag("for_sink", "On its way to a sink", N.FOR_SINK)

function shimmed.recognises(tvb)
  local flags = tvb(0, 1):uint() - N.SHIM
  return flags >= 0 and flags <= N.HAS_ADDRESSES + N.FOR_SINK and length_of_other_format(tvb, N.SHIM_LEN + 1)
end

function shimmed.read(tvb, tree, mac)
  local packet = reader(tvb, 0, tvb(1, 1):uint(), tree)
  packet:bytes(FOR_SINK, 1)
  packet:number(LENGTH)
  packet:number(TTL)
  packet:bytes(PAYLOAD)
  read_trailer(reader(tvb, packet.stop, tvb:len(), tree))
  return has(tvb(0, 1):uint(), N.HAS_ADDRESSES) and "own_format" or "attributes", mac.sender, mac.receiver
end

local DIRECTIONS, DIRECTION = names(N.direction), field("string", "direction", "Direction")
local SINKS = u8("sinks", "Interested sinks, a bit each")
local LOCATIONS = {
  field("int16", "locations.source.x", "Source's x (dm)"), field("int16", "locations.source.y", "Source's y (dm)"),
  field("int16", "locations.destination.x", "Destination's x (dm)"),
  field("int16", "locations.destination.y", "Destination's y (dm)"),
}
-- The options that are a count and that many addresses, in their order.
local ADDRESS_LISTS = { { "more_candidates", CANDIDATE }, { "route", RELAY } }

local function has_option(tvb, name) return bits(tvb(0, 1):uint(), N.option_bit[name], 1) == 1 end

-- MINI-FLOW's data names the frame's receiver as its candidate, and its options must fit.
function mini_flow.recognises(tvb, mac)
  local first, length = tvb(0, 1):uint(), length_of_other_format(tvb, N.HEADER_LEN)
  if not length or bits(first, 5, 3) ~= N.MINI_FLOW_DATA or not DIRECTIONS[bits(first, 3, 2)] then return false end
  local at = N.HEADER_LEN + (has_option(tvb, "locations") and N.LOCATIONS_LEN or 0)
  for _, list in ipairs(ADDRESS_LISTS) do
    if has_option(tvb, list[1]) then
      if at >= length then return false end
      at = at + 1 + 2 * tvb(at, 1):uint()
    end
  end
  return at <= length and tvb(8, 2):uint() == mac.receiver
end

function mini_flow.read(tvb, tree, mac)
  local packet = reader(tvb, 1, tvb(1, 1):uint(), tree)
  tree:add(DIRECTION.id, tvb(0, 1), DIRECTIONS[bits(tvb(0, 1):uint(), 3, 2)])
  packet:layout({ LENGTH, TTL, SINKS })
  local source, destination = packet:number(SOURCE), packet:number(DESTINATION)
  if mac.receiver == N.MAC_BROADCAST then packet:take(CANDIDATE.width) else packet:number(CANDIDATE) end
  if has_option(tvb, "locations") then packet:layout(LOCATIONS) end
  for _, list in ipairs(ADDRESS_LISTS) do
    for _ = 1, has_option(tvb, list[1]) and packet:take(1):uint() or 0 do packet:number(list[2]) end
  end
  packet:bytes(PAYLOAD)
  read_trailer(reader(tvb, packet.stop, tvb:len(), tree))
  return "mini_flow", source, destination
end

local MAC_FIELDS = {
  sender = Field.new("wpan.src16"),
  receiver = Field.new("wpan.dst16"),
  pan = Field.new("wpan.dst_pan"),
  sequence = Field.new("wpan.seq_no"),
}

-- Dissects the payload of an IEEE 802.15.4 data frame. Returns 0 if it is not a mote's.
local function dissect_frame(tvb, pinfo, tree)
  local mac = {}
  for name, extract in pairs(MAC_FIELDS) do
    local found = { extract() }
    mac[name] = found[1] and found[#found].value
  end
  if not mac.sender or not mac.receiver or tvb:len() == 0 then return 0 end
  for _, kind in ipairs({ forwarded, anycast, port_test, shimmed, mini_flow }) do
    if kind.recognises(tvb, mac) then
      local root = tree:add(sof, tvb())
      local name, source, destination = kind.read(tvb, root, mac)
      if not name then root:add_proto_expert_info(malformed) end
      name = name or "malformed"
      root:add(TYPE.id, name):set_generated()
      local summary = string.format("%s %d > %d", name, source, destination)
      root:append_text(", " .. summary)
      pinfo.cols.protocol, pinfo.cols.info = "sof", summary
      return tvb:len()
    end
  end
  return 0
end

sof.dissector = dissect_frame
sof:register_heuristic("wpan", function(...) return dissect_frame(...) > 0 end)
-- Wireshark asks this table before any heuristic, so on sof's default PAN the 6LoWPAN dissector cannot
-- take a preamble first. It also offers sof under "Decode As" for other PANs.
DissectorTable.get("wpan.panid"):add(N.DEFAULT_PAN, sof)

-- OpenFlow over TCP -------------------------------------------------------------------------------

local CASTS, OPERATORS, MATCH_FIELDS = names(N.cast), names(N.operator), names(N.match)
local ADDRESSES = {
  sof_src = { u16("match.src", "sof_src", base.HEX), u16("match.src_mask", "sof_src's mask", base.HEX) },
  sof_dst = { u16("match.dst", "sof_dst", base.HEX), u16("match.dst_mask", "sof_dst's mask", base.HEX) },
}
local COMPARISON = field("string", "match.cav", "Comparison")
local CAV_OFFSET = u16("match.cav.offset", "Offset in the packet")
local CAV_CAST = u8("match.cav.cast", "Type", base.DEC, CASTS, 0xf0)
local CAV_OPERATOR = u8("match.cav.operator", "Operator", base.DEC, OPERATORS, 0x0f)
local CAV_VALUE = field("double", "match.cav.value", "Value")

-- A comparison's constant as a number and as text. It is big-endian whatever its cast.
local function constant(range, cast)
  if cast:find("^f") then return range:float(), string.format("%.7g", range:float()) end
  if range:len() == 8 then return range:int64():tonumber(), tostring(range:int64()) end
  local value = cast:find("^i") and range:int() or range:uint()
  return value, string.format("%.0f", value)
end

-- Reads the comparisons of a SOF_CAV field, and returns whether they are well-formed.
local function read_comparisons(value)
  while value:left() > 0 do
    local start, head = value.at, value:take(3)
    if not head then return false end
    local offset, codes = head:range(0, 2), head:range(2, 1)
    local cast, operator = CASTS[bits(codes:uint(), 4, 4)], OPERATORS[bits(codes:uint(), 0, 4)]
    local range = cast and operator and value:take(math.floor(tonumber(cast:match("%d+")) / 8))
    if not range then return false end
    local number, text = constant(range, cast)
    local tree = value.tree:add(COMPARISON.id, value.tvb(start, value.at - start),
      string.format("%s@%d%s%s", cast, offset:uint(), operator, text))
    tree:add(CAV_OFFSET.id, offset)
    tree:add(CAV_CAST.id, codes)
    tree:add(CAV_OPERATOR.id, codes)
    tree:add(CAV_VALUE.id, range, number)
  end
  return true
end

-- Reads the value of the OXM field whose header has `third_byte`: its number, and a flag for a mask.
local function read_match_field(value, third_byte)
  local name = MATCH_FIELDS[bits(third_byte, 1, 7)]
  if name == "sof_cav" then return read_comparisons(value) end
  local layout = ADDRESSES[name]
  return not layout or value:layout(has(third_byte, 1) and layout or { layout[1] })
end

local AGGREGATION = {
  u8("action.aggregate.function", "Function", base.DEC, names(N.reduction)),
  u8("action.aggregate.cast", "Type", base.DEC, CASTS), u16("action.aggregate.offset", "Offset in the packet"),
  u16("action.aggregate.count", "Readings to wait for"), u32("action.aggregate.wait_ms", "Longest wait (ms)"),
}

local BASE, TARGET = u32("gate.base", "Base digest", base.HEX), u32("gate.target", "Target digest", base.HEX)
local CHANGE = u16("gate.change", "Change", base.DEC, names(N.change))
local OUTCOME = u8("gate.outcome", "Outcome", base.DEC, names(N.outcome))
local GATE_REPLY = {
  u16("gate.failed_change", "Failed change"), u16("gate.error_type", "Error type"),
  u16("gate.error_code", "Error code"), u32("gate.digest", "Digest", base.HEX),
}
local openflow = Dissector.get("openflow_v4")

-- Reads a gated batch. Each change is a flow-mod or group-mod without its header, so this restores
-- the header and has Wireshark's own dissector show the message.
local function read_batch(batch, xid, pinfo)
  if not (batch:number(BASE) and batch:number(TARGET)) then return false end
  local messages, changes, is_sound = ByteArray.new(), {}, true
  while is_sound and batch:left() > 0 do
    local head = batch:take(4)
    local kind, length = head and head:range(0, 2):uint(), head and head:range(2, 2):uint() - 4
    is_sound = head and length >= 0 and length <= batch:left()
    if is_sound then
      local tree, body = batch.tree:add(CHANGE.id, head:range(0, 2)), batch:take(length)
      if body and (kind == N.change.flow_mod or kind == N.change.group_mod) then
        changes[#changes + 1] = { tree = tree, at = messages:len(), length = length + 8 }
        messages:append(ByteArray.new(string.format("04%02x%04x", kind, length + 8)))
        messages:append(xid:bytes())
        messages:append(body:bytes())
      end
    end
  end
  local restored = changes[1] and messages:tvb("Changes of a gated batch")
  for _, change in ipairs(changes) do
    -- A malformed message makes the call raise an error.
    local message = restored(change.at, change.length):tvb()
    is_sound = pcall(openflow.call, openflow, message, pinfo, change.tree) and is_sound
  end
  return is_sound
end

local function read_gate_reply(reply)
  return reply:number(OUTCOME) and reply:take(1) and reply:layout(GATE_REPLY)
end

local OPENFLOW_MESSAGES = Field.new("openflow_v4")
local OXM_VALUES = Field.new("openflow_v4.oxm_experimenter.value")
local ACTION_EXPERIMENTERS = Field.new("openflow_v4.action_experimenter.experimenter")

-- Wireshark's OpenFlow dissector has no table for experimenters, so this runs after it, and finds
-- sof's parts by the fields that it has left.
local extensions = Proto("sof_openflow", "Sensor OpenFlow over TCP")

function extensions.dissector(_, pinfo, tree)
  -- Shows the bytes from `at` up to `stop` by `read`, as a part with this name.
  local function show(name, tvb, at, stop, read, ...)
    -- Wireshark refuses an empty range at the end of its bytes.
    local range = stop > at and tvb(at, stop - at) or tvb(at - 1, 1)
    local root = tree:add(sof, range):append_text(", " .. name)
    root:add(TYPE.id, name):set_generated()
    if not read(reader(tvb, at, stop, root), ...) then root:add_proto_expert_info(malformed) end
  end

  for _, found in ipairs({ OPENFLOW_MESSAGES() }) do
    local tvb, at = found.source, found.offset
    if at + 16 <= tvb:len() and tvb(at + 1, 1):uint() == 4 and tvb(at + 8, 4):uint() == N.SOF_EXPERIMENTER then
      local stop, subtype = math.min(at + tvb(at + 2, 2):uint(), tvb:len()), tvb(at + 12, 4):uint()
      local info = tostring(pinfo.cols.info)
      if stop >= at + 16 and subtype == N.BATCH_SUBTYPE then
        show("gated_batch", tvb, at + 16, stop, read_batch, tvb(at + 4, 4), pinfo)
        pinfo.cols.info = info .. " (gated batch)"
      elseif stop >= at + 16 and subtype == N.REPLY_SUBTYPE then
        show("gate_reply", tvb, at + 16, stop, read_gate_reply)
        pinfo.cols.info = info .. " (gate reply)"
      end
    end
  end
  -- These come after the batches, so that they include those in a batch's changes.
  for _, found in ipairs({ OXM_VALUES() }) do
    local tvb, at = found.source, found.offset
    if at >= 8 and at + found.len <= tvb:len() and tvb(at - 4, 4):uint() == N.SOF_EXPERIMENTER then
      show("match_field", tvb, at, at + found.len, read_match_field, tvb(at - 6, 1):uint())
    end
  end
  for _, found in ipairs({ ACTION_EXPERIMENTERS() }) do
    local tvb, at = found.source, found.offset
    if found.value == N.SOF_EXPERIMENTER and at + 16 <= tvb:len()
      and tvb(at + 4, 2):uint() == N.AGGREGATE_SUBTYPE then
      show("aggregate_action", tvb, at + 6, at + 16, Reader.layout, AGGREGATION)
    end
  end
  return 0
end

register_postdissector(extensions)
sof.fields = fields
