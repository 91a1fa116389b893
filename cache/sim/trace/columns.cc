#include "cache/sim/trace/columns.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "cache/sim/trace/format.h"
#include "cache/sim/trace/lines.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

using Role = TableColumn::Role;
using TwoParts = std::pair<absl::string_view, absl::string_view>;

struct ColumnNames {
  absl::string_view names;
  Role role;
  uint64_t unit = kUnknownUnit;
  TableColumn::Claim claim = TableColumn::Claim::kStrong;
};

constexpr ColumnNames kColumnNames[] = {
    {"op|operation|opcode|optype|rw|rwflag|rwbs|readwrite|iotype|requesttype|reqtype|accesstype",
     Role::kOperation},
    {"type|cmd|command|action|mode|direction|flag|flags", Role::kOperation, kUnknownUnit,
     TableColumn::Claim::kWeak},
    {"sector|startsector|sectornumber|sectoroffset|lba|startlba|slba|lbn|lsn", Role::kOffset,
     kTraceSectorBytes},
    {"byteoffset|startbyte|byteaddress", Role::kOffset, 1},
    {"page|pageno|pagenumber|pageid|lpn", Role::kOffset, kUnitOfPages},
    {"offset|fileoffset|diskoffset", Role::kOffset},
    {"address|addr|start|position|pos|block|blockno|blocknumber|blkno", Role::kOffset, kUnknownUnit,
     TableColumn::Claim::kWeak},
    {"sectors|nsectors|nrsector|nrsectors|numsectors|sectorcount", Role::kSize, kTraceSectorBytes},
    {"bytes|nbytes|numbytes|bytecount", Role::kSize, 1},
    {"pages|npages|numpages|pagecount", Role::kSize, kUnitOfPages},
    {"size|length|len|iosize|requestsize|reqsize|transfersize", Role::kSize},
    {"count|blocks|nblocks|blockcount|bcount", Role::kSize, kUnknownUnit,
     TableColumn::Claim::kWeak},
    {"device|dev|deviceid|devid|devno|devicenumber|disk|diskid|disknumber|lun|volume|volumeid|asu|"
     "host|hostname|file|filename|fileid|path|inode|ino",
     Role::kDevice},
    {"time|timestamp|ts|arrivaltime|date|process|proces|pid|comm|cpu|latency|duration|response|"
     "responsetime|ignore|skip",
     Role::kIgnored},
};

constexpr std::pair<absl::string_view, uint64_t> kUnitNames[] = {
    {"bytes", 1},
    {"sectors", kTraceSectorBytes},
    {"pages", kUnitOfPages},
    {"byte", 1},
    {"sector", kTraceSectorBytes},
    {"page", kUnitOfPages},
    {"kib", kKiB},
    {"kb", kKiB},
};

bool IsAmong(absl::string_view name, absl::string_view names) {
  const auto each = absl::StrSplit(names, '|');
  return std::find(each.begin(), each.end(), name) != each.end();
}

TableColumn LookUp(absl::string_view name) {
  if (IsAmong(name, "read|isread")) return {.role = Role::kOperation, .read = "1", .write = "0"};
  if (IsAmong(name, "write|iswrite")) return {.role = Role::kOperation, .read = "0", .write = "1"};
  for (const auto& [names, role, unit, claim] : kColumnNames) {
    if (IsAmong(name, names)) return {.role = role, .claim = claim, .unit = unit};
  }
  return {};
}

bool HasUnit(Role role) { return role == Role::kOffset || role == Role::kSize; }

absl::StatusOr<uint64_t> ParseUnit(absl::string_view text) {
  for (const auto& [name, unit] : kUnitNames) {
    if (absl::EqualsIgnoreCase(text, name)) return unit;
  }
  const uint64_t bytes = ParseSize(text).value_or(0);
  if (bytes > 0 && bytes <= kGiB) return bytes;
  return Error(EINVAL, absl::StrCat(Quote(text), " is not a unit"),
               "choose bytes, sectors, pages, or a size such as 4K");
}

// Applies what follows the colon in "size:sectors" or "op:0/1".
absl::Status Qualify(absl::string_view qualifier, TableColumn& column) {
  if (HasUnit(column.role)) {
    ASSIGN_OR_RETURN(column.unit, ParseUnit(qualifier));
    return absl::OkStatus();
  }
  if (column.role != Role::kOperation) return Error(EINVAL, "this column has no unit");
  std::tie(column.read, column.write) =
      std::pair<std::string, std::string>(absl::StrSplit(qualifier, absl::MaxSplits('/', 1)));
  const bool printable = std::ranges::all_of(qualifier, absl::ascii_isgraph);
  if (printable && !column.read.empty() && !column.write.empty() &&
      !absl::EqualsIgnoreCase(column.read, column.write)) {
    return absl::OkStatus();
  }
  return Error(EINVAL, "expected the value for a read and that for a write, as in op:0/1");
}

bool HasHeading(absl::Span<const std::string> headings, const std::string& heading) {
  return std::ranges::find(headings, heading) != headings.end();
}

}  // namespace

std::string TableColumn::ToString() const {
  std::string text = role == Role::kOperation ? "op"
                     : role == Role::kOffset  ? "offset"
                     : role == Role::kSize    ? "size"
                                              : "device";
  if (!read.empty()) absl::StrAppend(&text, ":", read, "/", write);
  if (unit != kUnknownUnit) {
    const auto* named = std::ranges::find(kUnitNames, unit, [](auto pair) { return pair.second; });
    absl::StrAppend(&text, ":",
                    named != std::end(kUnitNames) ? std::string(named->first) : FormatSize(unit));
  }
  return absl::StrCat(text, "=", heading.empty() ? absl::StrCat(position + 1) : heading);
}

std::string PlainName(absl::string_view heading) {
  std::string plain;
  for (const char c : heading) {
    if (absl::ascii_isalnum(c)) plain += absl::ascii_tolower(c);
  }
  return plain;
}

TableColumn ColumnNamed(absl::string_view heading) {
  const std::string name = PlainName(heading);
  TableColumn column = LookUp(name);
  // "Size (KB)" or "offset_in_sectors".
  for (const auto& [suffix, unit] : kUnitNames) {
    absl::string_view stem = name;
    if (column.role != Role::kUnknown || !absl::ConsumeSuffix(&stem, suffix)) continue;
    const Role role = LookUp(absl::StripSuffix(stem, "in")).role;
    if (HasUnit(role)) column = {.role = role, .unit = unit};
  }
  column.heading = name;
  return column;
}

absl::StatusOr<ColumnList::Item> ColumnList::ParseItem(absl::string_view text, size_t index) {
  const auto [meaning, place] = TwoParts(absl::StrSplit(text, absl::MaxSplits('=', 1)));
  const auto [name, qualifier] = TwoParts(absl::StrSplit(meaning, absl::MaxSplits(':', 1)));
  Item item{.column = ColumnNamed(name)};
  TableColumn& column = item.column;
  if (name.empty() || name == "-" || name == "_") column.role = Role::kIgnored;
  if (column.role == Role::kUnknown) {
    return Error(EINVAL, "no column has that name",
                 "choose from op, offset, size, device, and - for one to skip");
  }
  column.claim = TableColumn::Claim::kUsers;
  column.position = index;
  if (absl::StrContains(meaning, ':')) RETURN_IF_ERROR(Qualify(Trim(qualifier), column));
  if (!absl::StrContains(text, '=')) return item;

  if (int64_t number = 0; absl::SimpleAtoi(place, &number)) {
    if (number < 1 || std::cmp_greater(number, kMaxTraceLineBytes)) {
      return Error(EINVAL, absl::StrCat("columns are numbered from 1 to ", kMaxTraceLineBytes));
    }
    item.place = Place::kByNumber;
    column.position = number - 1;
  } else {
    item.place = Place::kByHeading;
    column.heading = PlainName(place);
    if (column.heading.empty()) return Error(EINVAL, "expected a heading or a number after =");
  }
  return item;
}

absl::StatusOr<ColumnList> ColumnList::Parse(absl::string_view text) {
  ColumnList list;
  if (text.empty()) return list;
  for (const absl::string_view part : absl::StrSplit(text, ',')) {
    const absl::StatusOr<Item> item = ParseItem(Trim(part), list.items_.size());
    RETURN_IF_ERROR(Annotate(item.status(), Excerpt(part)));
    const Role role = item->column.role;
    const auto same_role = [role](const Item& other) { return other.column.role == role; };
    if (role != Role::kIgnored && role != Role::kDevice &&
        std::ranges::any_of(list.items_, same_role)) {
      return Error(EINVAL, absl::StrCat(Excerpt(part), " means the same as an earlier column"),
                   "put - for one to skip");
    }
    list.items_.push_back(*item);
  }
  return list;
}

bool ColumnList::GoesInOrder(absl::Span<const std::string> headings) const {
  return std::ranges::any_of(items_, [&](const Item& item) {
    const std::string& name = item.column.heading;
    return item.place == Place::kInOrder && (name.empty() || !HasHeading(headings, name));
  });
}

bool ColumnList::UsesHeadings(absl::Span<const std::string> headings) const {
  const bool in_order = GoesInOrder(headings);
  return std::ranges::any_of(items_, [&](const Item& item) {
    return item.place == Place::kByHeading || (item.place == Place::kInOrder && !in_order);
  });
}

absl::StatusOr<std::vector<TableColumn>> ColumnList::Resolve(
    absl::Span<const std::string> headings) const {
  const bool in_order = GoesInOrder(headings);
  std::vector<TableColumn> columns(headings.size());
  for (size_t i = 0; i < headings.size() && !in_order; ++i) columns[i] = ColumnNamed(headings[i]);
  for (const auto& [column, place] : items_) {
    size_t position = column.position;
    if (place == Place::kByHeading || (place == Place::kInOrder && !in_order)) {
      position = std::ranges::find(headings, column.heading) - headings.begin();
      if (position == headings.size()) {
        return Error(EINVAL, absl::StrCat("no header has the column ", Excerpt(column.heading)));
      }
    }
    columns.resize(std::max(columns.size(), position + 1));
    if (columns[position].claim == TableColumn::Claim::kUsers) {
      return Error(EINVAL, absl::StrCat("--columns names column ", position + 1, " twice"));
    }
    columns[position] = column;
  }
  for (size_t i = 0; i < columns.size(); ++i) {
    columns[i].position = i;
    const bool unique = i < headings.size() && std::ranges::count(headings, headings[i]) == 1;
    columns[i].heading = unique ? headings[i] : "";
  }
  return columns;
}

}  // namespace alphafs
