-- A Wireshark dissector for Weircast's packets: wireshark -X lua_script:weircast.lua FILE

local weircast = Proto("weircast", "Weircast")

local DATA_PORT, CONTROL_PORT = 7420, 7421
local VERSION = 1
local DATA, FCP, BCP, FEEDBACK, REQUEST = 1, 2, 3, 4, 5
local KINDS = {
    [DATA] = "Data", [FCP] = "FCP", [BCP] = "BCP", [FEEDBACK] = "Feedback", [REQUEST] = "Request",
}
local HEADER_BYTES = {[DATA] = 16, [FCP] = 28, [BCP] = 28, [FEEDBACK] = 4, [REQUEST] = 4}
local STAMP = {{"hop_bytes", 4}, {"hop_us", 4}, {"child", 2}, {"rtt", 2}, {"slowest", 3}}
local REPORT = {
    {"depth", 4}, {"target", 4}, {"rate", 4}, {"receivers", 2}, {"sources", 1}, {"confirmed", 1},
}

local fields = {
    version = ProtoField.uint8("weircast.version", "Version"),
    kind = ProtoField.uint8("weircast.kind", "Kind", base.DEC, KINDS),
    session = ProtoField.uint16("weircast.session", "Session"),
    sequence = ProtoField.uint32("weircast.sequence", "Sequence"),
    sent_us = ProtoField.uint32("weircast.sent_us", "Sent (us)"),
    layer = ProtoField.uint8("weircast.layer", "Layer"),
    extension_length = ProtoField.uint8("weircast.extension_length", "Extension length"),
    epoch = ProtoField.uint16("weircast.epoch", "Epoch"),
    extension = ProtoField.bytes("weircast.extension", "Extension"),
    payload = ProtoField.bytes("weircast.payload", "Payload"),
    round = ProtoField.uint32("weircast.round", "Round"),
    depth = ProtoField.uint32("weircast.depth", "Depth (bytes)"),
    target = ProtoField.uint32("weircast.target", "Target (bytes)"),
    rate = ProtoField.uint32("weircast.rate", "Rate (bytes/s)"),
    receivers = ProtoField.uint16("weircast.receivers", "Receivers"),
    sources = ProtoField.uint8("weircast.sources", "Sources"),
    confirmed = ProtoField.bool("weircast.confirmed", "Confirmed", 8, nil, 0x01),
    flags = ProtoField.uint8("weircast.flags", "Flags", base.HEX),
    hop_bytes = ProtoField.uint32("weircast.hop_bytes", "Sent on this hop (bytes)"),
    hop_us = ProtoField.uint32("weircast.hop_us", "Sent on this hop (us)"),
    child = ProtoField.uint16("weircast.child", "Followed child", base.HEX),
    rtt = ProtoField.uint16("weircast.rtt", "Its round trip (256 us)"),
    slowest = ProtoField.uint24("weircast.slowest", "Its rate (256 bytes/s)"),
    body = ProtoField.bytes("weircast.body", "Body"),
}
weircast.fields = fields

local unreadable = ProtoExpert.new(
    "weircast.unreadable", "Unreadable", expert.group.MALFORMED, expert.severity.ERROR)
weircast.experts = {unreadable}

-- Adds consecutive fields, each a name and a length, and leaves out those that are empty.
local function add(tree, buffer, offset, layout)
    for _, field in ipairs(layout) do
        local length = field[2] or buffer:len() - offset
        if length > 0 then
            tree:add(fields[field[1]], buffer(offset, length))
        end
        offset = offset + length
    end
end

local function problem(buffer)
    if buffer:len() < 4 then return "cut short" end
    if buffer(0, 1):uint() ~= VERSION then return "unknown version" end
    local kind = buffer(1, 1):uint()
    if not KINDS[kind] then return "unknown kind" end
    if buffer:len() < HEADER_BYTES[kind] then return "cut short" end
    if kind == DATA and buffer:len() < 16 + buffer(13, 1):uint() then return "cut short" end
end

function weircast.dissector(buffer, info, root)
    info.cols.protocol = "Weircast"
    local tree, fault = root:add(weircast, buffer()), problem(buffer)
    if fault then
        tree:add_proto_expert_info(unreadable, fault)
        info.cols.info = "Unreadable: " .. fault
        return
    end
    add(tree, buffer, 0, {{"version", 1}, {"kind", 1}, {"session", 2}})
    local kind = buffer(1, 1):uint()
    local summary = string.format("%s session %d", KINDS[kind], buffer(2, 2):uint())
    if kind == DATA then
        add(tree, buffer, 4, {
            {"sequence", 4}, {"sent_us", 4}, {"layer", 1}, {"extension_length", 1}, {"epoch", 2},
            {"extension", buffer(13, 1):uint()}, {"payload"},
        })
        summary = summary .. " layer " .. buffer(12, 1):uint() .. " #" .. buffer(4, 4):uint()
    elseif kind == FEEDBACK or kind == REQUEST then
        add(tree, buffer, 4, {{"body"}})
    else
        add(tree, buffer, 4, {{"round", 4}, {"sent_us", 4}})
        add(tree, buffer, 12, kind == FCP and buffer(27, 1):bitfield(6) == 1 and STAMP or REPORT)
        add(tree, buffer, 27, {{"flags", 1}})
        summary = summary .. " round " .. buffer(4, 4):uint()
        if kind == BCP then
            summary = summary .. " depth " .. buffer(12, 4):uint() .. "/" .. buffer(16, 4):uint()
        end
    end
    info.cols.info = summary
end

local udp = DissectorTable.get("udp.port")
udp:add(DATA_PORT, weircast)
udp:add(CONTROL_PORT, weircast)
