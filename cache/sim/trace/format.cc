#include "cache/sim/trace/format.h"

#include <initializer_list>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "cache/sim/trace/lines.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

using Kind = TraceEvent::Kind;
using Words = std::initializer_list<absl::string_view>;

absl::StatusOr<Kind> ParseKind(absl::string_view field, Words reads, Words writes) {
  if (IsAnyOf(field, reads)) return Kind::kRead;
  if (IsAnyOf(field, writes)) return Kind::kWrite;
  return Error(EINVAL, absl::StrCat("the operation ", Excerpt(field), " is neither a read (",
                                    *reads.begin(), ") nor a write (", *writes.begin(), ")"));
}

absl::StatusOr<Kind> ParseReadOrWrite(absl::string_view field) {
  return ParseKind(field, {"R", "read"}, {"W", "write"});
}

ParsedLine PageRequest(Kind kind, PageId first, uint64_t count) {
  if (count > kMaxPagesPerRequest) {
    return Error(ERANGE,
                 absl::StrCat("a request for ", count, " pages is beyond the limit of ",
                              kMaxPagesPerRequest),
                 "split it");
  }
  if (count > kEndOfFile - first.index) {
    return Error(ERANGE, absl::StrCat("page numbers have to be below ", kEndOfFile));
  }
  return TraceEvent{.kind = kind, .pages = {first.ino, first.index, first.index + count}};
}

// "17" or "12:17".
absl::StatusOr<PageId> ParsePage(absl::string_view field) {
  uint64_t ino = 0;
  if (const size_t colon = field.find(':'); colon != absl::string_view::npos) {
    ASSIGN_OR_RETURN(ino, ParseNumber(field.substr(0, colon), "inode"));
    field.remove_prefix(colon + 1);
  }
  ASSIGN_OR_RETURN(const PageIndex index, ParseNumber(field, "page"));
  return PageId{Ino{ino}, index};
}

absl::StatusOr<uint32_t> ParseTenant(absl::string_view field) {
  if (field.empty()) return 0;
  if (absl::StartsWithIgnoreCase(field, "t")) {
    const absl::StatusOr<uint64_t> number = ParseNumber(field.substr(1), "tenant");
    if (number.ok() && *number <= UINT32_MAX) return static_cast<uint32_t>(*number);
  }
  return Error(EINVAL, absl::StrCat(Excerpt(field), " after the page is not a tenant such as t3"));
}

// "17", "R 17", "W 12:17 t3" or "D 12:0 100".
ParsedLine ParseNative(Fields fields, ParseState&) {
  const bool bare = fields[1].empty() && fields[2].empty() && !IsAnyOf(fields[0], {"R", "W", "D"});
  ASSIGN_OR_RETURN(const PageId page, ParsePage(fields[bare ? 0 : 1]));
  if (IsAnyOf(fields[0], {"D"})) {
    ASSIGN_OR_RETURN(const PageIndex end, ParseNumber(fields[2], "end of the deleted range"));
    if (end < page.index) return Error(EINVAL, "the deleted range ends before it starts");
    return TraceEvent{.kind = Kind::kDelete, .pages = {page.ino, page.index, end}};
  }
  ASSIGN_OR_RETURN(const Kind kind, bare ? Kind::kRead : ParseReadOrWrite(fields[0]));
  ASSIGN_OR_RETURN(TraceEvent event, PageRequest(kind, page, 1));
  ASSIGN_OR_RETURN(event.tenant, ParseTenant(fields[2]));
  return event;
}

// "17". Some of the LIRS traces mark checkpoints with a star.
ParsedLine ParseLirs(Fields fields, ParseState&) {
  if (fields[0] == "*") return kNoRequest;
  ASSIGN_OR_RETURN(const PageIndex page, ParseNumber(fields[0], "page"));
  return PageRequest(Kind::kRead, {Ino{}, page}, 1);
}

// "110765 64 0 0"
ParsedLine ParseArc(Fields fields, ParseState&) {
  ASSIGN_OR_RETURN(const PageIndex first, ParseNumber(fields[0], "first block"));
  ASSIGN_OR_RETURN(const uint64_t count, ParseNumber(fields[1], "block count"));
  return PageRequest(Kind::kRead, {Ino{}, first}, count);
}

// "s 0x1fffff50 1"
ParsedLine ParseMemory(Fields fields, ParseState& state) {
  ASSIGN_OR_RETURN(const Kind kind, ParseKind(fields[0], {"l"}, {"s"}));
  ASSIGN_OR_RETURN(const uint64_t address, ParseNumber(fields[1], "address", 16));
  return PageRequest(kind, {Ino{}, address / state.page_size}, 1);
}

// "1,5633898,2a,512,42932745". The operations are SCSI's READ and WRITE (10), (6), (12) and (16).
ParsedLine ParseCloudPhysics(Fields fields, ParseState& state) {
  ASSIGN_OR_RETURN(const Kind kind,
                   ParseKind(fields[2], {"28", "08", "8", "a8", "88", "0x28", "R", "read"},
                             {"2a", "0a", "a", "aa", "8a", "0x2a", "W", "write"}));
  ASSIGN_OR_RETURN(const uint64_t bytes, ParseNumber(fields[3], "size"));
  ASSIGN_OR_RETURN(const uint64_t sector, ParseNumber(fields[4], "lbn"));
  return ByteRange(kind, Ino{}, sector, kTraceSectorBytes, bytes, state);
}

// "128166372003061629,hm,1,Read,383496192,32768,1131"
ParsedLine ParseMsr(Fields fields, ParseState& state) {
  ASSIGN_OR_RETURN(const uint64_t disk, ParseNumber(fields[2], "disk number"));
  ASSIGN_OR_RETURN(const Kind kind, ParseKind(fields[3], {"Read", "R"}, {"Write", "W"}));
  ASSIGN_OR_RETURN(const uint64_t offset, ParseNumber(fields[4], "offset"));
  ASSIGN_OR_RETURN(const uint64_t bytes, ParseNumber(fields[5], "size"));
  if (fields[1].empty()) return Error(EINVAL, "the host name is missing");
  const std::string name = absl::StrCat(disk, ":", absl::AsciiStrToLower(fields[1]));
  return ByteRange(kind, FileNamed(name, state), offset, 1, bytes, state);
}

// "0,20941264,8192,W,0.551706"
ParsedLine ParseSpc(Fields fields, ParseState& state) {
  ASSIGN_OR_RETURN(const uint64_t unit, ParseNumber(fields[0], "ASU"));
  ASSIGN_OR_RETURN(const uint64_t sector, ParseNumber(fields[1], "LBA"));
  ASSIGN_OR_RETURN(const uint64_t bytes, ParseNumber(fields[2], "size"));
  ASSIGN_OR_RETURN(const Kind kind, ParseReadOrWrite(fields[3]));
  return ByteRange(kind, Ino{unit}, sector, kTraceSectorBytes, bytes, state);
}

// Many other tables have five numbers too, some even in this order but in bytes.
absl::Status CheckLooksLikeDiskSim(uint64_t device, uint64_t sector, uint64_t count, uint64_t flags,
                                   ParseState& state) {
  constexpr uint64_t kMaxDevice = 65535;
  constexpr uint64_t kMinDoubtfulCount = 4096;
  const bool plausible = device <= kMaxDevice && flags <= 1;
  state.counts_sectors |= plausible && (sector | count) % kTraceSectorBytes != 0;
  if (plausible && (state.counts_sectors || count < kMinDoubtfulCount)) return absl::OkStatus();
  return Error(EINVAL,
               plausible ? "the unit is not clear: these may be bytes and not sectors"
                         : "the device or the flags are unusual",
               "if the format is right, give --format disksim");
}

// "1200 4 264000 16 0". The flags are hexadecimal, and the lowest means a read.
ParsedLine ParseDiskSim(Fields fields, ParseState& state) {
  ASSIGN_OR_RETURN(const uint64_t device, ParseNumber(fields[1], "device"));
  ASSIGN_OR_RETURN(const uint64_t sector, ParseNumber(fields[2], "sector"));
  ASSIGN_OR_RETURN(const uint64_t count, ParseNumber(fields[3], "sector count"));
  ASSIGN_OR_RETURN(const uint64_t flags,
                   ParseNumber(absl::StripSuffix(fields[4], ".0"), "field of flags", 16));
  if (!state.format_is_named) {
    RETURN_IF_ERROR(CheckLooksLikeDiskSim(device, sector, count, flags, state));
  }
  if (count > UINT64_MAX / kTraceSectorBytes) return Error(ERANGE, "the sector count is too large");
  return ByteRange(flags % 2 == 1 ? Kind::kRead : Kind::kWrite, Ino{device}, sector,
                   kTraceSectorBytes, count * kTraceSectorBytes, state);
}

// "/data/file open" or "/data/file write 8192 4096". Version 3 puts a time in front.
ParsedLine ParseFio(Fields fields, ParseState& state) {
  if (fields.size() % 2 == 1 && ParseNumber(fields[0], "time").ok()) fields.remove_prefix(1);
  if (fields.size() == 2 && IsAnyOf(fields[1], {"add", "open", "close"})) return kNoRequest;
  if (fields.size() != 4) {
    return Error(EINVAL, "expected FILE add|open|close, or FILE ACTION OFFSET LENGTH");
  }
  ASSIGN_OR_RETURN(const uint64_t offset, ParseNumber(fields[2], "offset"));
  ASSIGN_OR_RETURN(const uint64_t bytes, ParseNumber(fields[3], "length"));
  if (IsAnyOf(fields[1], {"sync", "datasync", "sync_file_range", "wait"})) return kNoRequest;
  ASSIGN_OR_RETURN(const Kind kind, IsAnyOf(fields[1], {"trim"})
                                        ? Kind::kDelete
                                        : ParseKind(fields[1], {"read"}, {"write"}));
  return ByteRange(kind, FileNamed(fields[0], state), offset, 1, bytes, state);
}

}  // namespace

Ino FileNamed(absl::string_view name, ParseState& state) {
  return state.files.try_emplace(name, Ino{state.files.size()}).first->second;
}

ParsedLine ByteRange(Kind kind, Ino ino, uint64_t start, uint64_t unit_bytes, uint64_t bytes,
                     const ParseState& state) {
  uint64_t offset = 0;
  uint64_t end = 0;
  if (__builtin_mul_overflow(start, unit_bytes, &offset) ||
      __builtin_add_overflow(offset, bytes, &end)) {
    return Error(ERANGE, "the request ends beyond 2^64 bytes");
  }
  if (bytes == 0) return kNoRequest;
  const PageIndex first = offset / state.page_size;
  if (kind != Kind::kDelete) {
    return PageRequest(kind, {ino, first}, (end - 1) / state.page_size - first + 1);
  }
  const PageRange covered = {ino, first + (offset % state.page_size != 0), end / state.page_size};
  return covered.first < covered.end ? TraceEvent{.kind = kind, .pages = covered} : kNoRequest;
}

absl::Span<const TraceFormat> TraceFormats() {
  using enum TraceColumn::Use;
  constexpr TraceColumn kOperation = {"op|operation|opcode|type|rw"};
  constexpr TraceColumn kSize = {"size|length|bytes"};
  constexpr TraceColumn kTime = {"time|timestamp", kUnused};
  static const std::vector<TraceFormat> formats = {
      {"native", ParseNative, {kOperation, {"page", kOptional}, {"tenant", kOptional}}},
      {"lirs", ParseLirs, {{"page|block"}}},
      {"arc",
       ParseArc,
       {{"first|start|startingblock"},
        {"count|blocks|numberofblocks"},
        {"ignore", kUnused},
        {"request|requestnumber", kUnused}}},
      {"memory", ParseMemory, {kOperation, {"address|addr"}, {"instructions", kUnused}}},
      {"cloudphysics",
       ParseCloudPhysics,
       {{"version", kUnused}, kTime, kOperation, kSize, {"lbn"}}},
      {"msr",
       ParseMsr,
       {kTime,
        {"hostname|host"},
        {"disknumber|disk"},
        kOperation,
        {"offset"},
        kSize,
        {"responsetime", kUnused}}},
      {"spc", ParseSpc, {{"asu"}, {"lba"}, kSize, kOperation, kTime}, /*extra_fields=*/true},
      {"blkparse", ParseBlkparseLine},
      {"fio", ParseFio},
      {"disksim",
       ParseDiskSim,
       {kTime, {"device|devno"}, {"sector|blkno"}, {"sectors|bcount"}, {"flags"}}},
  };
  return formats;
}

}  // namespace alphafs
