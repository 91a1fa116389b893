#include "cache/sim/trace/table.h"

#include <algorithm>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "cache/sim/trace/lines.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

using ColumnRole = TableColumn::Role;

// Commas come late, as they may be decimal ones, and blanks last, as a cell may hold some.
constexpr char kTableSeparators[] = {';', '\t', '|', ',', kBlanks};

// A trace is known by these headings, whatever their order and whichever others it has.
struct PublishedTable {
  absl::string_view headings;
  uint64_t offset_unit;
  uint64_t size_unit;
  bool zero_is_read = false;
  bool operation_may_be_blank = false;
};

constexpr PublishedTable kPublishedTables[] = {
    // The Technion's traces of a phone.
    {"rwflag sector size", kTraceSectorBytes, kTraceSectorBytes},
    // Alibaba's of 2020.
    {"deviceid opcode offset length", 1, 1},
    // Tencent's of 2018.
    {"offset size iotype volumeid", kTraceSectorBytes, kTraceSectorBytes, true},
    // Fujitsu's for SYSTOR '17, where a request that got no response has no operation.
    {"response iotype lun offset size", 1, 1, false, true},
};

// The columns with the strongest claim to `role`.
std::vector<TableColumn> ColumnsFor(ColumnRole role, absl::Span<const TableColumn> all) {
  std::vector<TableColumn> best;
  for (const TableColumn& column : all) {
    if (column.role != role || (!best.empty() && column.claim < best[0].claim)) continue;
    if (!best.empty() && column.claim > best[0].claim) best.clear();
    best.push_back(column);
  }
  return best;
}

absl::StatusOr<std::optional<TableColumn>> OnlyColumnFor(ColumnRole role, absl::string_view what,
                                                         absl::Span<const TableColumn> all) {
  const std::vector<TableColumn> found = ColumnsFor(role, all);
  if (found.size() <= 1) return found.empty() ? std::nullopt : std::optional(found[0]);
  return Error(EINVAL, absl::StrCat("a column for the ", what, " is there more than once"),
               absl::StrCat("choose with --columns ", found[0].ToString(), " or --columns ",
                            found[1].ToString()));
}

std::string NameInErrors(const TableColumn& column) {
  return column.heading.empty() ? absl::StrCat("column ", column.position + 1)
                                : Excerpt(column.heading);
}

std::vector<std::string> HeadingsOf(absl::string_view line, char separator) {
  std::vector<absl::string_view> fields;
  SplitFields(line, separator, fields);
  if (std::ranges::any_of(fields, StartsLikeNumber)) return {};
  std::vector<std::string> headings(fields.size());
  std::ranges::transform(fields, headings.begin(), PlainName);
  return headings;
}

}  // namespace

absl::StatusOr<TableParser> TableParser::Find(const ColumnList& list,
                                              absl::Span<const std::string> lines,
                                              absl::string_view comment) {
  const absl::StatusOr<std::vector<TableColumn>> unheaded = list.Resolve({});
  for (size_t i = 0; i < std::min(lines.size(), kMaxTitleLines + 1); ++i) {
    for (const char separator : kTableSeparators) {
      if (auto table = BelowHeader(list, lines[i], separator, lines, i + 1)) return *table;
    }
  }
  for (const char separator : kTableSeparators) {
    auto table = BelowHeader(list, comment, separator, lines, 0);
    if (table && table->StartsRows(lines[0])) return *table;
  }
  RETURN_IF_ERROR(unheaded.status());
  const std::vector<TableColumn> offsets = ColumnsFor(ColumnRole::kOffset, *unheaded);
  if (offsets.empty()) return Error(EINVAL, "no column is known to hold offsets", kColumnsAdvice);
  for (const std::string& line : lines) {
    for (const char separator : kTableSeparators) {
      TableParser table(separator, *unheaded, 0);
      if (!table.StartsRows(line)) continue;
      table.width_ = std::max(table.fields_.size(), unheaded->size());
      return table;
    }
  }
  return Error(EINVAL, absl::StrCat("no line has a number in ", NameInErrors(offsets[0]),
                                    ", where --columns puts the offset"));
}

std::optional<TableParser> TableParser::BelowHeader(const ColumnList& list,
                                                    absl::string_view header, char separator,
                                                    absl::Span<const std::string> lines,
                                                    size_t first_row) {
  const std::vector<std::string> headings = HeadingsOf(header, separator);
  absl::StatusOr<std::vector<TableColumn>> columns = list.Resolve(headings);
  if (headings.empty() || !columns.ok() || columns->size() > headings.size()) return std::nullopt;
  const auto has = [&](ColumnRole role) { return !ColumnsFor(role, *columns).empty(); };
  if (!has(ColumnRole::kOffset)) return std::nullopt;
  // One familiar word among others is a title.
  if (list.empty() && !has(ColumnRole::kOperation) && !has(ColumnRole::kSize)) return std::nullopt;

  TableParser table(separator, *std::move(columns), first_row);
  table.width_ = headings.size();
  // A title can have as many words as there are columns, but then no row follows it.
  const bool may_be_title = separator == kBlanks || !(list.empty() || list.UsesHeadings(headings));
  if (may_be_title && first_row < lines.size() && !table.StartsRows(lines[first_row])) {
    return std::nullopt;
  }
  // Above a row, anything but a header has to be refused as a damaged row.
  if (first_row > 1 && table.StartsRows(lines[first_row - 2])) return std::nullopt;
  table.ApplyPublishedMeaning();
  return table;
}

bool TableParser::StartsRows(absl::string_view line) {
  Split(line);
  return ParseNumber(FieldOf(ColumnsFor(ColumnRole::kOffset, all_)[0]), "offset").ok();
}

void TableParser::ApplyPublishedMeaning() {
  const auto is_there = [this](absl::string_view heading) {
    return std::ranges::any_of(all_, [&](const TableColumn& c) { return c.heading == heading; });
  };
  for (const PublishedTable& published : kPublishedTables) {
    const std::vector<absl::string_view> headings = absl::StrSplit(published.headings, ' ');
    if (!std::ranges::all_of(headings, is_there)) continue;
    operation_may_be_blank_ = published.operation_may_be_blank;
    for (TableColumn& column : all_) {
      if (std::ranges::count(headings, column.heading) == 0 || column.unit != kUnknownUnit)
        continue;
      if (column.role == ColumnRole::kOffset) column.unit = published.offset_unit;
      if (column.role == ColumnRole::kSize) column.unit = published.size_unit;
      if (column.role == ColumnRole::kOperation && column.read.empty() && published.zero_is_read) {
        column.read = "0";
        column.write = "1";
      }
    }
    return;
  }
}

bool TableParser::KnowsOperation(absl::string_view row) {
  Split(row);
  const std::vector<TableColumn> operations = ColumnsFor(ColumnRole::kOperation, all_);
  if (!operations.empty()) operation_ = operations[0];
  return operation_ && ParseOperation().ok();
}

absl::Status TableParser::Settle(absl::Span<const std::string> rows) {
  RETURN_IF_ERROR(ChooseColumns());
  return SettleUnits(rows);
}

absl::Status TableParser::ChooseColumns() {
  ASSIGN_OR_RETURN(operation_, OnlyColumnFor(ColumnRole::kOperation, "operation", all_));
  ASSIGN_OR_RETURN(size_, OnlyColumnFor(ColumnRole::kSize, "size", all_));
  ASSIGN_OR_RETURN(const auto offset, OnlyColumnFor(ColumnRole::kOffset, "offset", all_));
  offset_ = offset.value_or(TableColumn());  // Find has seen to it that there is one.
  devices_ = ColumnsFor(ColumnRole::kDevice, all_);

  // Only the user can say that all requests are reads. And a missing size may be in a column whose
  // name means nothing here.
  const auto unknown = std::ranges::find(all_, ColumnRole::kUnknown, &TableColumn::role);
  if (offset_.claim == TableColumn::Claim::kUsers) return absl::OkStatus();
  if (!operation_ && unknown == all_.end()) {
    return Error(EINVAL, "no column holds the operation",
                 absl::StrCat("to take all requests for reads, give --columns ", columns()));
  }
  if (operation_ && (size_ || offset_.unit == kUnitOfPages || unknown == all_.end())) {
    return absl::OkStatus();
  }
  const TableColumn example{.role = operation_ ? ColumnRole::kSize : ColumnRole::kOperation,
                            .heading = unknown->heading,
                            .position = unknown->position};
  return Error(EINVAL,
               absl::StrCat("no column is known to hold the ", operation_ ? "size" : "operation"),
               absl::StrCat("name it as in --columns ", example.ToString(),
                            ", or do without it by --columns ", columns()));
}

// Devices move whole sectors, and mostly pages of 4 KiB. In bytes their requests are thus multiples
// of 512 that reach 4096, which as sectors would be 2 MiB. In sectors they are multiples of 8.
absl::Status TableParser::SettleUnits(absl::Span<const std::string> rows) {
  constexpr uint64_t kPageBytes = 4096;
  uint64_t offset_bits = 0;
  uint64_t size_bits = 0;
  bool any_row = false;
  for (const std::string& row : rows) {
    Split(row);
    const absl::StatusOr<uint64_t> offset = ParseNumber(FieldOf(offset_), "offset");
    const absl::StatusOr<uint64_t> size = size_ ? ParseNumber(FieldOf(*size_), "size") : 0;
    if (!offset.ok() || !size.ok()) continue;
    any_row = true;
    offset_bits |= *offset;
    size_bits |= *size;
  }
  if (!any_row) return absl::OkStatus();  // Parse will say what is wrong with them.

  const auto is_open = [](const TableColumn& column) {
    // A weak name such as "blocks" may count anything.
    return column.unit == kUnknownUnit && column.claim != TableColumn::Claim::kWeak;
  };
  const bool whole_sectors = size_bits % kTraceSectorBytes == 0;
  const bool like_bytes = whole_sectors && size_bits >= kPageBytes;
  const bool like_sectors = !whole_sectors && size_bits % (kPageBytes / kTraceSectorBytes) == 0;
  if (size_ && is_open(*size_) && offset_.unit != kUnitOfPages) {
    if (like_bytes) size_->unit = 1;
    if (like_sectors && offset_.unit == kTraceSectorBytes) size_->unit = kTraceSectorBytes;
  }
  if (is_open(offset_) && size_ && size_->unit == 1 && offset_bits != 0 &&
      offset_bits % kTraceSectorBytes == 0) {
    offset_.unit = 1;
  }
  const bool known = offset_.unit != kUnknownUnit && (!size_ || size_->unit != kUnknownUnit);
  return known ? absl::OkStatus() : UnitError();
}

absl::Status TableParser::UnitError() const {
  std::vector<std::string> names;
  TableParser example = *this;
  for (TableColumn* column : {&example.offset_, example.size_ ? &*example.size_ : nullptr}) {
    if (column == nullptr || column->unit != kUnknownUnit) continue;
    names.push_back(NameInErrors(*column));
    column->unit = 1;
  }
  return Error(EINVAL, absl::StrCat("the unit of ", absl::StrJoin(names, " and "), " is not clear"),
               absl::StrCat("give it as in --columns ", example.columns(),
                            ", with bytes, sectors, pages or a size such as 4K"));
}

std::string TableParser::columns() const {
  std::vector<std::string> items(devices_.size());
  std::ranges::transform(devices_, items.begin(), &TableColumn::ToString);
  if (operation_) items.push_back(operation_->ToString());
  items.push_back(offset_.ToString());
  if (size_) items.push_back(size_->ToString());
  return absl::StrJoin(items, ",");
}

void TableParser::Split(absl::string_view line) {
  SplitFields(line, separator_, fields_);
  // What looked like a comment is part of a cell, such as the name of the thread "Binder #2".
  if (fields_.size() < width_ && absl::StrContains(line, '#')) {
    SplitFields(line, separator_, fields_, TrailingComment::kKeep);
  }
}

absl::string_view TableParser::FieldOf(const TableColumn& column) const {
  return column.position < fields_.size() ? fields_[column.position] : "";
}

absl::StatusOr<std::optional<TraceEvent::Kind>> TableParser::ParseOperation() const {
  using enum TraceEvent::Kind;
  if (!operation_) return kRead;
  const absl::string_view field = FieldOf(*operation_);
  if (field.empty() && operation_may_be_blank_) return std::nullopt;
  if (field.empty()) return Error(EINVAL, "the operation is missing");
  if (!operation_->read.empty()) {
    const absl::string_view value = absl::StripSuffix(field, ".0");
    const auto is = [value](const std::string& code) {
      return IsAnyOf(value, {code}) || (code == "1" && IsAnyOf(value, {"true"})) ||
             (code == "0" && IsAnyOf(value, {"false"}));
    };
    if (is(operation_->read)) return kRead;
    if (is(operation_->write)) return kWrite;
    return Error(EINVAL, absl::StrCat("the operation ", Excerpt(field), " is neither a read (",
                                      operation_->read, ") nor a write (", operation_->write, ")"));
  }
  // The short ones are the kernel's, which adds letters for sync, read-ahead, metadata and flush.
  if (IsAnyOf(field, {"R", "read", "rd", "get", "RS", "RA", "RM", "RAM", "RSM"})) return kRead;
  if (IsAnyOf(field, {"W", "write", "wr", "put", "WS", "WM", "WSM", "WF", "WFS", "WFM", "WFSM",
                      "FW", "FWS", "FWSM", "FWF", "FWFS", "FWFSM"})) {
    return kWrite;
  }
  if (IsAnyOf(field, {"D", "DS", "discard", "trim", "unmap", "delete"})) return kDelete;
  if (IsAnyOf(field, {"F", "FF", "FN", "N", "flush", "sync", "fsync"})) return std::nullopt;
  TableParser example = *this;
  example.operation_ = {.role = ColumnRole::kOperation,
                        .read = "READ",
                        .write = "WRITE",
                        .heading = operation_->heading,
                        .position = operation_->position};
  return Error(EINVAL,
               absl::StrCat("the operation ", Excerpt(field), " is not known as a read or a write"),
               absl::StrCat("put the values for READ and WRITE in --columns ", example.columns()));
}

ParsedLine TableParser::Parse(absl::string_view line, ParseState& state) {
  Split(line);
  // Between blanks no cell can be empty, so a missing one would shift the others.
  if (fields_.size() > width_ || (separator_ == kBlanks && fields_.size() < width_)) {
    return Error(EINVAL, absl::StrCat("the line has ", fields_.size(),
                                      " fields, but the table has ", width_));
  }
  ASSIGN_OR_RETURN(const std::optional<TraceEvent::Kind> kind, ParseOperation());
  if (!kind) return kNoRequest;
  ASSIGN_OR_RETURN(const uint64_t offset, ParseNumber(FieldOf(offset_), "offset"));
  ASSIGN_OR_RETURN(const uint64_t size, size_ ? ParseNumber(FieldOf(*size_), "size") : 1);
  const TableColumn& sized = size_ ? *size_ : offset_;
  if (offset_.unit == kUnknownUnit || sized.unit == kUnknownUnit) return UnitError();

  const auto bytes_in = [&state](const TableColumn& column) {
    return column.unit == kUnitOfPages ? state.page_size : column.unit;
  };
  uint64_t bytes = 0;
  if (__builtin_mul_overflow(size, bytes_in(sized), &bytes)) {
    return Error(ERANGE, "the size is beyond 2^64 bytes");
  }
  std::string device;
  for (const TableColumn& column : devices_) absl::StrAppend(&device, FieldOf(column), "\n");
  return ByteRange(*kind, FileNamed(device, state), offset, bytes_in(offset_), bytes, state);
}

bool TableParser::AdoptHeader(absl::string_view line) {
  const std::vector<std::string> headings = HeadingsOf(line, separator_);
  TableParser moved = *this;
  const auto find = [&headings](TableColumn& column) {
    column.position = std::ranges::find(headings, column.heading) - headings.begin();
    return !column.heading.empty() && column.position < headings.size();
  };
  if (!find(moved.offset_) || (moved.size_ && !find(*moved.size_)) ||
      (moved.operation_ && !find(*moved.operation_)) ||
      !std::ranges::all_of(moved.devices_, find)) {
    return false;
  }
  moved.width_ = headings.size();
  *this = std::move(moved);
  return true;
}

}  // namespace alphafs
