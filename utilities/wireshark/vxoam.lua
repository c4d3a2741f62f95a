-- SPDX-License-Identifier: Apache-2.0
--
-- A Wireshark dissector for vxoam's packets, as docs/wire-formats.md describes
-- them.  The display filter "vxoam" matches them all.  To load it, copy it to
-- ~/.local/lib/wireshark/plugins, or give "-X lua_script:vxoam.lua".  Newer
-- releases of Wireshark ignore both when they are run by root.
--
-- Wireshark's own dissectors go on decoding VXLAN, VXLAN-GPE and Geneve, on
-- their usual UDP ports or by "Decode As".  This file hooks in around them:
--
--   UDP port 3503      Echo messages.  The rest goes on to MPLS ping.
--   Any UDP port       Path-detection reports and injected probes.
--   Ethernet frames    Path-detection probes, if the tunnel header says so.
--   IP protocols 253 and 254    The IPv6 OAM header.
--   After all others   The flags in tunnel headers.
--
-- Lua 5.2 has no bit operators, so bits are tested by arithmetic.

local vxoam = Proto("vxoam", "Overlay OAM (vxoam)")

local ECHO_PORT = 3503
local REPORT_PORT = 14789
local UDP = 17

local ECHO_HEADER_LEN = 32
local ECHO_REQUEST, ECHO_REPLY = 11, 12
local PSEUDO_HEADER_LEN = 128
local GENEVE_OPTION = 0xff0a0100

local FLAG_OAM, FLAG_TRACE, FLAG_PD = 1, 2, 4
local FLAGS = { [FLAG_OAM] = "oam", [FLAG_TRACE] = "trace", [FLAG_PD] = "pd" }

local CODES = {
    [0] = "None",
    [100] = "None",
    [101] = "Malformed request",
    [102] = "TLV not understood",
    [103] = "Has the target",
    [104] = "Lacks a target",
    [105] = "Downstream mapping mismatch",
    [108] = "Would forward",
}
local ECHO_TLVS = {
    [3] = "Pad", [9] = "Errored TLVs", [10] = "Reply TOS",
    [20] = "Downstream mapping", [101] = "Targets",
    [64508] = "Trace flag", [64509] = "Monitor", [64510] = "About",
}
local TARGETS = { "IPv4 prefix", "IPv6 prefix", "L2 VNI", "L3 VNI" }
local MAPPING_TLVS = { "Multipath" }
local PD_TYPES = { "Traversal", "Tracking" }
local PD_TLVS = {
    "Ingress interface index", "Egress interface index", "Transaction",
    "Ingress interface name", "Egress interface name", "Authentication",
    [0xff01] = "Time", [0xff02] = "Request", [0xff03] = "Reporter",
    [0xff04] = "Device name", [0xff05] = "Next hop", [0xff06] = "ICMP error",
    [0xff07] = "Refusal", [0xff08] = "Pad",
}
local ROLES = {
    "ingress", "router", "bridge", "egress", "ICMP error",
    "answer to the control probe", "refusal",
}
local ICMP_KINDS = {
    "too big", "time exceeded", "unreachable", "port unreachable",
    "parameter problem",
}

-- Fields.  f["echo.seq"] is the field "vxoam.echo.seq".

local f = {}

local function field(kind, name, label, ...)
    f[name] = ProtoField[kind]("vxoam." .. name, label, ...)
end

local function number(bits, name, label, names)
    field("uint" .. bits, name, label, base.DEC, names)
end

local function bit(bits, name, label, mask)
    field("bool", name, label, bits, nil, mask)
end

-- An address is NAME for IPv4, and NAME6 for IPv6.
local function address(name, label)
    field("ipv4", name, label)
    field("ipv6", name .. "6", label)
end

number(8, "flag", "Tunnel flag", FLAGS)
field("bytes", "ipv6_header", "IPv6 OAM header")
number(16, "tlv.length", "Length")
field("bytes", "tlv.value", "Value")

number(16, "echo.version", "Version")
bit(16, "echo.flags.validate", "Validate the target", 0x1)
bit(16, "echo.flags.ttl_expired", "Answer only if the TTL runs out", 0x2)
bit(16, "echo.flags.nvo3", "Overlay (N)", 0x4)
number(8, "echo.type", "Type",
       { [ECHO_REQUEST] = "Request", [ECHO_REPLY] = "Reply" })
number(8, "echo.reply_mode", "Reply mode", { [11] = "None", [12] = "UDP" })
number(8, "echo.code", "Return code", CODES)
number(8, "echo.subcode", "Return subcode")
field("uint32", "echo.handle", "Sender's handle", base.HEX)
number(32, "echo.seq", "Sequence number")
field("absolute_time", "echo.sent", "Time sent", base.UTC)
field("absolute_time", "echo.received", "Time received", base.UTC)
number(16, "echo.tlv", "Type", ECHO_TLVS)
number(16, "echo.errored", "Type", ECHO_TLVS)
number(8, "echo.pad", "Padding of the reply", { "None", "Copied" })
field("uint8", "echo.reply_tos", "TOS of the reply", base.HEX)

number(16, "target.type", "Type", TARGETS)
number(24, "target.vni", "VNI")
field("ether", "target.mac", "MAC")
address("target.ip", "Address")
number(8, "target.prefix_length", "Prefix length")

number(16, "mapping.mtu", "MTU")
number(8, "mapping.address_type", "Address type", {
    "IPv4 numbered", "IPv4 unnumbered", "IPv6 numbered", "IPv6 unnumbered" })
field("uint8", "mapping.flags", "Flags", base.HEX)
address("mapping.next_hop", "Next hop")
address("mapping.interface", "Interface address")
number(32, "mapping.ifindex", "Interface index")
number(8, "mapping.code", "Return code", CODES)
number(8, "mapping.subcode", "Return subcode")
number(16, "mapping.tlv", "Type", MAPPING_TLVS)
number(8, "mapping.mask_type", "Multipath type",
       { [0] = "None", [11] = "Source ports", [12] = "Flow labels" })
number(32, "mapping.base", "First value")
field("bytes", "mapping.mask", "Values that go this way, as a bit mask")

number(8, "trace.taken", "Takes the trace flag", { [0] = "No", "Yes" })
number(8, "trace.ttl", "TTL on arrival")

number(16, "monitor.reply_port", "Source port for the reply")
number(24, "monitor.vni", "VNI asked about")
number(16, "monitor.counted_port", "Source port to count")
number(16, "monitor.mtu", "Path MTU towards the sender")
number(8, "monitor.span", "Bits that count in each map")
number(8, "monitor.has_vni", "Takes that VNI",
       { [0] = "No answer", "Yes", "No" })
field("bytes", "monitor.arrived", "Map of the requests that arrived")
field("bytes", "monitor.refused", "Map of those over the rate limit")
field("uint32", "monitor.epoch", "Epoch of the counts", base.HEX)
number(32, "monitor.count", "Tunnel packets")

number(8, "about.signed", "Signed", { [0] = "No", "Yes" })
field("string", "about.line", "Line")

number(8, "auth.key_id", "Key ID")
field("bytes", "auth.digest", "Digest")

address("probe.src", "Source")
address("probe.dst", "Destination")
number(16, "probe.sport", "Source port")
number(16, "probe.dport", "UDP port")
number(24, "probe.vni", "VNI")

field("bytes", "pd.pseudo_header", "Pseudo-header")
number(8, "pd.type", "Type", PD_TYPES)
number(16, "pd.tlv", "Type", PD_TLVS)
field("bytes", "pd.transaction", "Transaction")
number(32, "pd.seq", "Probe number")
field("absolute_time", "pd.time", "Made at", base.UTC)

field("ether", "flow.eth_dst", "Destination MAC")
field("ether", "flow.eth_src", "Source MAC")
field("uint16", "flow.vlan", "VLAN", base.DEC, nil, 0xfff)
field("uint16", "flow.ethertype", "EtherType", base.HEX)
number(8, "flow.proto", "IP protocol")
address("flow.src", "Source")
address("flow.dst", "Destination")
number(16, "flow.sport", "Source port")
number(16, "flow.dport", "Destination port")

number(16, "request.collector_port", "Collector's UDP port")
number(8, "request.report_port", "Report port")
bit(8, "request.last_hop", "Only the last hop reports", 0x01)
bit(8, "request.keep_port", "Ingress keeps the source port", 0x02)
bit(8, "request.tunnel_encap", "Ingress uses its tunnel's headers", 0x04)
bit(8, "request.tunnel_vni", "Ingress uses its tunnel's VNI", 0x08)
bit(8, "request.control", "Ingress sends a control probe instead", 0x10)
bit(8, "request.in_band", "Egress reports in band", 0x20)
number(16, "request.size", "IP length to pad to")
address("request.collector", "Collector")

number(8, "report.role", "Role", ROLES)
bit(8, "report.predicted", "The source port is a prediction", 0x01)
number(8, "report.ttl", "TTL on arrival")
number(8, "report.port", "Report port")
field("uint32", "report.device", "Device ID", base.HEX)
number(32, "report.held", "Microseconds held")
field("absolute_time", "report.arrival", "Arrived at", base.UTC)
address("report.ip", "Address")
field("string", "report.name", "Device name")
number(32, "report.in_index", "Ingress interface index")
number(32, "report.out_index", "Egress interface index")
field("string", "report.in_name", "Ingress interface")
field("string", "report.out_name", "Egress interface")
address("report.next_hop", "Next hop")
number(8, "report.icmp_kind", "Kind", ICMP_KINDS)
number(8, "report.icmp_type", "ICMP type")
number(8, "report.icmp_code", "ICMP code")
number(32, "report.icmp_info", "MTU or pointer")
field("string", "report.refusal", "Refusal")

vxoam.fields = f

local malformed = ProtoExpert.new("vxoam.malformed", "Malformed",
                                  expert.group.MALFORMED,
                                  expert.severity.ERROR)
local truncated = ProtoExpert.new("vxoam.truncated",
                                  "The rest was not captured or quoted",
                                  expert.group.UNDECODED, expert.severity.NOTE)
vxoam.experts = { malformed, truncated }

local function has_bit(value, mask)
    return value % (2 * mask) >= mask
end

local function printable(text)
    return (text:gsub("[^ -~]", "?"))
end

-- Spans.
--
-- A span is the 'len' bytes that a message or a part of one claims to have,
-- together with the tree to show them in.  Every read goes through
-- Span:range(), which raises TOO_SHORT beyond the span and CUT beyond what was
-- captured.  Span:try() turns either into a note in the tree.
--
-- All the spans of a message share its 'message', where they leave what the
-- Info column is to say.

local TOO_SHORT, CUT, INVALID = {}, {}, {}

local Span = {}
Span.__index = Span

local function new_span(tvb, pinfo, tree)
    return setmetatable({
        tvb = tvb, start = 0, len = tvb:reported_len(), tree = tree,
        message = { quoted = pinfo.in_error_pkt, words = {} },
    }, Span)
end

-- Returns the 'len' bytes at 'ofs', or else all from there on, as a span.  An
-- ICMP error does not say how long the packet that it quotes was, so there a
-- part may claim more than the whole has.
function Span:sub(ofs, len)
    len = len or self.len - ofs
    if (len < 0 or ofs + len > self.len) and not self.message.quoted then
        error(TOO_SHORT)
    end
    return setmetatable({
        tvb = self.tvb, start = self.start + ofs, len = math.max(len, 0),
        tree = self.tree, message = self.message,
    }, Span)
end

function Span:has(ofs, len)
    return ofs + len <= self.len and self.start + ofs + len <= self.tvb:len()
end

function Span:range(ofs, len)
    if not self:has(ofs, len) then
        error((ofs + len <= self.len or self.message.quoted) and CUT
              or TOO_SHORT)
    end
    return self.tvb(self.start + ofs, len)
end

function Span:uint(ofs, len)
    return self:range(ofs, len):uint()
end

-- Gives the span a branch of the tree.
function Span:open(label)
    local len = math.min(self.len, self.tvb:len() - self.start)

    self.tree = len > 0 and self.tree:add(self.tvb(self.start, len), label)
                or self.tree:add(label)
    return self
end

function Span:try(dissect, ...)
    local ok, failure = pcall(dissect, self, ...)
    local message = self.message

    if ok then
        return
    elseif failure == CUT then
        if not message.is_cut then
            self.tree:add_proto_expert_info(truncated)
        end
        message.is_cut = true
    elseif failure == TOO_SHORT or failure == INVALID then
        self.tree:add_proto_expert_info(malformed, failure == TOO_SHORT
                                        and "Malformed: too short"
                                        or "Malformed: a field is not valid")
        message.is_malformed = true
    else
        error(failure, 0)
    end
end

-- Adds a phrase to the Info column.
function Span:say(...)
    table.insert(self.message.words, string.format(...))
end

-- Each of these shows a field.  Some return its value.

function Span:show(name, ofs, len)
    self.tree:add(f[name], self:range(ofs, len))
end

function Span:number(name, ofs, len)
    self:show(name, ofs, len)
    return self:uint(ofs, len)
end

function Span:address(name, ofs, len)
    if len ~= 4 and len ~= 16 then
        error(INVALID)
    end
    local range = self:range(ofs, len)

    self:show(len == 4 and name or name .. "6", ofs, len)
    return tostring(len == 4 and range:ipv4() or range:ipv6())
end

function Span:text(name, ofs, len)
    if len == 0 then
        return ""
    end
    local range = self:range(ofs, len)
    local text = printable(range:bytes():raw())

    self.tree:add(f[name], range, text)
    return text
end

function Span:time(name, ofs, len, seconds, nanoseconds)
    self.tree:add(f[name], self:range(ofs, len),
                  NSTime.new(seconds, nanoseconds))
end

function Span:rest(ofs)
    if self.len > ofs then
        self:show("tlv.value", ofs, self.len - ofs)
    end
end

function Span:expect_len(len)
    if self.len ~= len then
        error(INVALID)
    end
end

-- Shows the TLVs that fill the span.  'names' and 'dissectors' have an entry
-- for each known type.  A fault in one TLV does not hide those after it.
function Span:tlvs(type_field, names, dissectors)
    local ofs = 0

    while ofs < self.len do
        local kind, len = self:uint(ofs, 2), self:uint(ofs + 2, 2)
        local tlv = self:sub(ofs, 4 + len)

        tlv:open(names[kind] or "Unknown TLV " .. kind)
        tlv:show(type_field, 0, 2)
        tlv:show("tlv.length", 2, 2)
        if dissectors[kind] then
            tlv:sub(4):try(dissectors[kind])
        else
            tlv:sub(4):try(Span.rest, 0)
        end
        ofs = ofs + 4 + len + -len % 4
    end
end

-- Runs 'dissect' on the message in 'tvb', and fills in the columns.  'dissect'
-- must give the message a 'title' before it can fail.
local function dissect_message(tvb, pinfo, tree, dissect)
    local span = new_span(tvb, pinfo, tree:add(vxoam, tvb()))
    local message = span.message

    span:try(dissect)
    span.tree:append_text(", " .. message.title)

    table.insert(message.words, 1, message.title)
    pinfo.cols.protocol = "vxoam"
    pinfo.cols.info = table.concat(message.words, ", ")
                      .. (message.is_malformed and " [malformed]"
                          or message.is_cut and " [truncated]" or "")
end

-- Echo messages.

local function dissect_prefix(span, ofs)
    local len = span.len - ofs - 1

    return string.format("%s/%d", span:address("target.ip", ofs, len),
                         span:number("target.prefix_length", ofs + len, 1))
end

local function prefix_dissector(len)
    return function(span)
        span:expect_len(len)
        span:say("for %s", dissect_prefix(span, 0))
    end
end

local target_dissectors = {
    prefix_dissector(5),
    prefix_dissector(17),
    function(span)
        span:say("VNI %d", span:number("target.vni", 1, 3))
        if span.len > 4 then
            span:expect_len(10)
            span:show("target.mac", 4, 6)
            span:say("MAC %s", span:range(4, 6):bytes():tohex(true, ":"))
        end
    end,
    function(span)
        span:say("VNI %d", span:number("target.vni", 1, 3))
        if span.len > 4 then
            span:say("prefix %s", dissect_prefix(span, 4))
        end
    end,
}

local function dissect_multipath(span)
    span:show("mapping.mask_type", 0, 1)

    local len = span:uint(1, 2)
    if len > 0 then
        local info = span:sub(4, len)

        info:show("mapping.base", 0, 4)
        if len > 4 then
            info:show("mapping.mask", 4, len - 4)
        end
    end
end

local function dissect_mapping(span)
    span:show("mapping.mtu", 0, 2)

    local kind = span:number("mapping.address_type", 2, 1)
    local len = ({ 4, 4, 16, 16 })[kind]

    span:show("mapping.flags", 3, 1)
    span.tree:append_text(": " .. span:address("mapping.next_hop", 4, len))

    local ofs = 4 + len
    if kind % 2 == 1 then
        span:address("mapping.interface", ofs, len)
        ofs = ofs + len
    else
        span:show("mapping.ifindex", ofs, 4)
        ofs = ofs + 4
    end
    span:show("mapping.code", ofs, 1)
    span:show("mapping.subcode", ofs + 1, 1)
    span:sub(ofs + 4, span:uint(ofs + 2, 2))
        :tlvs("mapping.tlv", MAPPING_TLVS, { dissect_multipath })
end

local function dissect_trace_flag(span)
    if span.message.is_reply then
        span:say(span:number("trace.taken", 0, 1) == 1
                 and "takes the trace flag" or "does not take the trace flag")
        span:show("trace.ttl", 1, 1)
    else
        span:say("asks about the trace flag")
    end
end

local function dissect_monitor_request(span)
    span:show("monitor.reply_port", 0, 2)
    if span.len >= 8 and span:uint(4, 1) == 0 then
        span:show("monitor.vni", 5, 3)
    end
    for ofs = 8, span.len - 4, 4 do
        span:show("monitor.counted_port", ofs + 2, 2)
    end
end

local function dissect_monitor_reply(span)
    span:show("monitor.mtu", 0, 2)
    span:show("monitor.span", 2, 1)
    span:show("monitor.has_vni", 3, 1)
    span:show("monitor.arrived", 4, 16)
    span:show("monitor.refused", 20, 16)
    if span.len >= 40 then
        span:show("monitor.epoch", 36, 4)
    end
    for ofs = 40, span.len - 4, 4 do
        span:show("monitor.count", ofs, 4)
    end
end

local function dissect_about(span)
    if not span.message.is_reply then
        span:say("asks for name and settings")
        if span:number("about.signed", 0, 1) == 1 then
            span:show("auth.key_id", 1, 1)
            span:show("auth.digest", 4, 16)
        end
    elseif span.len > 0 then
        local text = span:range(0, span.len):bytes():raw()

        for first, line in text:gmatch("()([^\n]+)") do
            span:text("about.line", first - 1, #line)
        end
    end
end

local echo_dissectors = {
    [3] = function(span) span:show("echo.pad", 0, 1) end,
    [9] = function(span) span:tlvs("echo.errored", ECHO_TLVS, {}) end,
    [10] = function(span) span:show("echo.reply_tos", 0, 1) end,
    [20] = dissect_mapping,
    [101] = function(span)
        span:tlvs("target.type", TARGETS, target_dissectors)
    end,
    [64508] = dissect_trace_flag,
    [64509] = function(span)
        if span.message.is_reply then
            span.message.title = "Monitor reply"
            dissect_monitor_reply(span)
        else
            span.message.title = "Monitor probe"
            dissect_monitor_request(span)
        end
    end,
    [64510] = dissect_about,
}

-- NTP's seconds start in 1900, and wrap around in 2036.  Zero is no time.
local function dissect_ntp_time(span, name, ofs)
    local seconds, fraction = span:uint(ofs, 4), span:uint(ofs + 4, 4)

    if seconds > 0 or fraction > 0 then
        span:time(name, ofs, 8, (seconds - 2208988800) % 4294967296,
                  math.floor(fraction / 4294967296 * 1e9))
    end
end

local function dissect_echo(span)
    local is_reply = span:uint(4, 1) == ECHO_REPLY

    span.message.is_reply = is_reply
    span.message.title = is_reply and "Echo reply" or "Echo request"

    span:show("echo.version", 0, 2)
    span:show("echo.flags.nvo3", 2, 2)
    span:show("echo.flags.ttl_expired", 2, 2)
    span:show("echo.flags.validate", 2, 2)
    span:show("echo.type", 4, 1)
    span:show("echo.reply_mode", 5, 1)
    local code = span:number("echo.code", 6, 1)
    local subcode = span:number("echo.subcode", 7, 1)
    span:show("echo.handle", 8, 4)
    span:say("seq %d", span:number("echo.seq", 12, 4))
    if is_reply and code == 104 then
        span:say("Lacks target %d of the request", subcode)
    elseif is_reply then
        span:say("%s", CODES[code] or "code " .. code)
    end
    dissect_ntp_time(span, "echo.sent", 16)
    dissect_ntp_time(span, "echo.received", 24)
    span:sub(ECHO_HEADER_LEN):tlvs("echo.tlv", ECHO_TLVS, echo_dissectors)
end

-- MPLS ping has the same header, but other message types.
local function is_echo(span)
    local kind = span:has(0, 5) and span:uint(4, 1)

    return (kind == ECHO_REQUEST or kind == ECHO_REPLY)
           and has_bit(span:uint(3, 1), 0x4)
end

-- Tunnel headers.  Each function returns the flag, if any, and the length of
-- the header at the start of 'span'.  A third result of true means that the
-- flag is just the standard OAM bit, which others use too, such as BFD.

local function read_vxlan(span)
    local first = span:uint(0, 1)
    local is_gpe, alert = has_bit(first, 0x04), has_bit(first, 0x01)

    -- Linux's remote checksum offload has another use for the last byte.
    if has_bit(span:uint(7, 1), 0x01)
       and not has_bit(span:uint(1, 1), 0x20) then
        return FLAG_PD, 8
    elseif has_bit(first, 0x40) and alert ~= is_gpe then
        return FLAG_TRACE, 8
    end
    return alert and FLAG_OAM or nil, 8, is_gpe
end

local function read_geneve(span)
    local len = 8 + span:uint(0, 1) % 64 * 4
    local oam = has_bit(span:uint(1, 1), 0x80)

    if len > 8 and span:has(8, 4) and span:uint(8, 4) == GENEVE_OPTION then
        return oam and FLAG_PD or FLAG_TRACE, len
    end
    return oam and FLAG_OAM or nil, len, true
end

local tunnel_protocols = {
    { find = Field.new("vxlan"), read = read_vxlan },
    { find = Field.new("geneve"), read = read_geneve },
}

-- Returns the tunnel headers that Wireshark has found so far in this packet,
-- and that have a flag.
local function find_flags(pinfo)
    local found = {}

    for _, protocol in ipairs(tunnel_protocols) do
        for _, item in ipairs({ protocol.find() }) do
            local tvb = item.source

            if item.offset + 8 <= tvb:len() then
                local header = new_span(tvb, pinfo):sub(item.offset)
                local flag, len, is_standard = protocol.read(header)

                if flag then
                    table.insert(found, {
                        flag = flag, is_standard = is_standard,
                        header = header, ends = item.offset + len,
                    })
                end
            end
        end
    end
    return found
end

-- Path detection.

local TRANSPORTS = { [6] = "TCP", [17] = "UDP", [132] = "SCTP" }

-- The headers of a tracked flow.  They are not handed to Wireshark's own
-- dissectors, which would take them for a packet of the tenant's connection.
local function dissect_flow(span)
    local ofs = 12

    span:show("flow.eth_dst", 0, 6)
    span:show("flow.eth_src", 6, 6)
    for _ = 1, 2 do
        if span:uint(ofs, 2) == 0x8100 or span:uint(ofs, 2) == 0x88a8 then
            span:show("flow.vlan", ofs + 2, 2)
            ofs = ofs + 4
        end
    end

    local ethertype = span:number("flow.ethertype", ofs, 2)
    local ip = span:sub(ofs + 2)
    local proto, src, dst, transport

    if ethertype == 0x0800 then
        proto = ip:number("flow.proto", 9, 1)
        src = ip:address("flow.src", 12, 4)
        dst = ip:address("flow.dst", 16, 4)
        transport = ip:sub(ip:uint(0, 1) % 16 * 4)
    elseif ethertype == 0x86dd then
        proto = ip:number("flow.proto", 6, 1)
        src = "[" .. ip:address("flow.src", 8, 16) .. "]"
        dst = "[" .. ip:address("flow.dst", 24, 16) .. "]"
        transport = ip:sub(40)
    else
        return
    end

    if TRANSPORTS[proto] then
        src = src .. ":" .. transport:number("flow.sport", 0, 2)
        dst = dst .. ":" .. transport:number("flow.dport", 2, 2)
    end
    span:say("flow %s %s > %s", TRANSPORTS[proto] or "IP protocol " .. proto,
             src, dst)
end

local function dissect_request(span)
    span:show("request.collector_port", 0, 2)
    span:show("request.report_port", 2, 1)
    span:show("request.report_port", 3, 1)
    for _, name in ipairs({ "in_band", "control", "tunnel_vni", "tunnel_encap",
                            "keep_port", "last_hop" }) do
        span:show("request." .. name, 4, 1)
    end
    span:show("request.size", 6, 2)
    if span.len > 8 then
        span:address("request.collector", 8, span.len - 8)
    end
end

local function dissect_reporter(span)
    span.message.title = "Path report"

    local role = span:number("report.role", 0, 1)
    span:show("report.predicted", 1, 1)
    span:show("report.ttl", 2, 1)
    span:show("report.port", 3, 1)
    span:show("report.device", 4, 4)
    span:show("report.held", 8, 4)

    -- A time beyond 2106 would overflow.
    local us = span:uint(12, 4) * 4294967296.0 + span:uint(16, 4)
    if us > 0 and us < 4294967296e6 then
        span:time("report.arrival", 12, 8, math.floor(us / 1e6),
                  math.floor(us % 1e6) * 1000)
    end
    span.message.title = string.format(
        "Path report (%s) from %s", ROLES[role] or "role " .. role,
        span:address("report.ip", 20, span.len - 20))
end

local function number_dissector(name)
    return function(span)
        span:expect_len(4)
        span:show(name, 0, 4)
    end
end

local function text_dissector(name, phrase)
    return function(span)
        span:say(phrase, span:text(name, 0, span.len))
    end
end

local pd_dissectors = {
    number_dissector("report.in_index"),
    number_dissector("report.out_index"),
    function(span)
        span:expect_len(16)
        span:show("pd.transaction", 0, 12)
        span:say("probe %d", span:number("pd.seq", 12, 4))
    end,
    text_dissector("report.in_name", "in %s"),
    text_dissector("report.out_name", "out %s"),
    function(span)
        span:expect_len(20)
        span:say("signed with key %d", span:number("auth.key_id", 0, 1))
        span:show("auth.digest", 4, 16)
    end,
    [0xff01] = function(span)
        span:expect_len(4)
        span:time("pd.time", 0, 4, span:uint(0, 4), 0)
    end,
    [0xff02] = dissect_request,
    [0xff03] = dissect_reporter,
    [0xff04] = function(span)
        table.insert(span.message.words, 1,
                     span:text("report.name", 0, span.len))
    end,
    [0xff05] = function(span) span:address("report.next_hop", 0, span.len) end,
    [0xff06] = function(span)
        span:expect_len(8)
        span:say("%s", ICMP_KINDS[span:number("report.icmp_kind", 0, 1)]
                       or "unknown error")
        span:show("report.icmp_type", 1, 1)
        span:show("report.icmp_code", 2, 1)
        span:show("report.icmp_info", 4, 4)
    end,
    [0xff07] = text_dissector("report.refusal", "%s"),
    [0xff08] = function() end,
}

-- What follows the tunnel header of a probe.
local function dissect_pd(span)
    local message = span.message
    local kind = span:has(PSEUDO_HEADER_LEN, 1)
                 and span:uint(PSEUDO_HEADER_LEN, 1)

    if not message.title then
        message.title = kind == 2 and "Track probe" or "Path probe"
    end

    -- A traversal's pseudo-header is all zeros, and so has no flow.
    if span:has(12, 2) and span:uint(12, 2) ~= 0 then
        span:sub(0, PSEUDO_HEADER_LEN):open("Tracked flow"):try(dissect_flow)
    end
    span:show("pd.pseudo_header", 0, PSEUDO_HEADER_LEN)
    if not PD_TYPES[span:number("pd.type", PSEUDO_HEADER_LEN, 1)] then
        error(INVALID)
    end
    span:sub(PSEUDO_HEADER_LEN + 4):tlvs("pd.tlv", PD_TLVS, pd_dissectors)
end

-- A report or an injected probe is a whole probe, from its IP header on, as
-- the payload of UDP.  If 'span' is that, this returns the offsets of its UDP
-- header and of what follows its tunnel header.
local function find_carried_probe(span)
    local first = span:has(0, 10) and span:uint(0, 1) or 0
    local udp, len

    if math.floor(first / 16) == 4 and span:uint(9, 1) == UDP then
        udp, len = first % 16 * 4, span:uint(2, 2)
    elseif math.floor(first / 16) == 6 and span:uint(6, 1) == UDP then
        udp, len = 40, 40 + span:uint(4, 2)
    end
    if not udp or udp < 20 or not span:has(udp, 16)
       or (len ~= span.len and not span.message.quoted)
       or span:uint(udp + 4, 2) ~= len - udp then
        return nil
    end

    -- Any UDP port may be a tunnel's, so the header itself has to tell.
    local header = span:sub(udp + 8)
    for _, read in ipairs({ read_geneve, read_vxlan }) do
        local flag, header_len = read(header)

        if flag == FLAG_PD then
            return udp, udp + 8 + header_len
        end
    end
    return nil
end

local function dissect_carried_probe(span)
    local udp, ends = find_carried_probe(span)
    local ofs, len = 12, 4

    if span:uint(0, 1) >= 0x60 then
        ofs, len = 8, 16
    end
    span.message.title = "Injected probe"

    local headers = span:sub(0, ends):open("Headers of the probe")
    span:say("%s > %s", headers:address("probe.src", ofs, len),
             headers:address("probe.dst", ofs + len, len))
    span:say("source port %d", headers:number("probe.sport", udp, 2))
    headers:show("probe.dport", udp + 2, 2)
    headers:show("probe.vni", udp + 12, 3)
    dissect_pd(span:sub(ends))
end

-- Hooks.

local udp_ports = DissectorTable.get("udp.port")
local mpls_echo = udp_ports:get_dissector(ECHO_PORT)
local udp_dissector = Dissector.get("udp")

-- Wireshark shows a fault in its own dissector's packet, and then raises it
-- again for Lua.  Showing it twice would only add a "Lua Error".
local function hand_over(dissector, tvb, pinfo, tree)
    local ok, len = pcall(dissector.call, dissector, tvb, pinfo, tree)

    return ok and len or tvb:len()
end

local function try_carried_probe(tvb, pinfo, tree)
    if not find_carried_probe(new_span(tvb, pinfo)) then
        return false
    end
    dissect_message(tvb, pinfo, tree, dissect_carried_probe)
    return true
end

function vxoam.dissector(tvb, pinfo, tree)
    if try_carried_probe(tvb, pinfo, tree) then
        return tvb:len()
    elseif pinfo.match_uint == REPORT_PORT then
        return 0
    elseif is_echo(new_span(tvb, pinfo)) then
        dissect_message(tvb, pinfo, tree, dissect_echo)
        return tvb:len()
    elseif mpls_echo and tvb:len() > 4 and tvb(0, 2):uint() == 1 then
        return hand_over(mpls_echo, tvb, pinfo, tree)
    end

    -- MPLS ping takes only version 1.  UDP can try its other dissectors.
    return 0
end

udp_ports:add(ECHO_PORT, vxoam)
udp_ports:add(REPORT_PORT, vxoam)
vxoam:register_heuristic("udp", try_carried_probe)

-- A protocol has one dissector function, so the other hooks need their own.
local probes = Proto("vxoam_probe", "Overlay OAM (vxoam) probe")
local find_frame = Field.new("frame")

-- Does 'span' have a PDU and its Transaction TLV where a probe would?
local function looks_like_probe(span)
    return span:has(PSEUDO_HEADER_LEN, 8)
           and PD_TYPES[span:uint(PSEUDO_HEADER_LEN, 4) / 0x1000000] ~= nil
           and span:uint(PSEUDO_HEADER_LEN + 4, 4) == 0x00030010
end

probes:register_heuristic("eth", function(tvb, pinfo, tree)
    if tvb:offset() == 0 then
        return false
    elseif not find_frame() then
        -- The first pass of "tshark -2" has no fields to show the flag, but
        -- must still keep a probe out of the analysis of the tenant's TCP.
        return looks_like_probe(new_span(tvb, pinfo))
    end
    for _, found in ipairs(find_flags(pinfo)) do
        if found.flag == FLAG_PD and found.ends == tvb:offset() then
            -- Ethernet has taken the pseudo-header's MACs for the addresses.
            pinfo.src, pinfo.dst = pinfo.net_src, pinfo.net_dst
            dissect_message(tvb, pinfo, tree, function(span)
                span:say("source port %d", pinfo.src_port)
                dissect_pd(span)
            end)
            return true
        end
    end
    return false
end)

local ipv6_header = Proto("vxoam_ipv6", "Overlay OAM (vxoam) IPv6 header")

function ipv6_header.dissector(tvb, pinfo, tree)
    if tvb:len() < 8 or tvb(0, 4):uint() ~= 0x11000001 then
        return 0
    end
    tree:add(vxoam, tvb(0, 8)):append_text(", IPv6 header")
        :add(f["ipv6_header"], tvb(0, 8))
    if tvb:len() > 8 then
        hand_over(udp_dissector, tvb(8):tvb(), pinfo, tree)
    end
    return tvb:len()
end

DissectorTable.get("ip.proto"):add(253, ipv6_header)
DissectorTable.get("ip.proto"):add(254, ipv6_header)

local flags = Proto("vxoam_flags", "Overlay OAM (vxoam) tunnel flags")
local find_vxoam = Field.new("vxoam")

-- A standard bit is shown only on a packet that has proved to be ours.
function flags.dissector(_, pinfo, tree)
    for _, found in ipairs(find_flags(pinfo)) do
        if not found.is_standard or find_vxoam() then
            local range = found.header:range(0, 8)

            tree:add(vxoam, range):append_text(", flag " .. FLAGS[found.flag])
                :add(f["flag"], range, found.flag)
            if found.flag == FLAG_TRACE then
                pinfo.cols.info:append(" [vxoam trace flag]")
            end
        end
    end
    return 0
end

register_postdissector(flags)
