-- Only what every version of Lua has, and Wireshark's own names.
std = "min"
read_globals = {
  "ByteArray", "Dissector", "DissectorTable", "Field", "Proto", "ProtoExpert", "ProtoField",
  "base", "expert", "register_postdissector",
}
