// Reads any table with a request in each row, given what its columns mean: by its header, by the
// user's --columns, or by both. It fails rather than guess a unit, or whether 0 is a read.
//
// The file's reader owns it. Not thread-safe.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "cache/sim/trace/columns.h"
#include "cache/sim/trace/format.h"

namespace alphafs {

inline constexpr absl::string_view kTableFormat = "table";
// Ends each error about a file that fits no format.
inline constexpr absl::string_view kColumnsAdvice =
    "describe any other table with --columns, as in -,op,offset:bytes,size:bytes";

class TableParser final : public LineParser {
 public:
  // Looks for the table among the first `lines` of a file. `comment` is the one above them, which
  // may be a header. Fails unless some column holds the offsets.
  static absl::StatusOr<TableParser> Find(const ColumnList& list,
                                          absl::Span<const std::string> lines,
                                          absl::string_view comment);

  // How many of those lines are its header or a title.
  size_t lines_above_rows() const { return lines_above_rows_; }
  // Whether `row` names an operation that the table knows.
  bool KnowsOperation(absl::string_view row);
  // Chooses among the columns, and takes from the first `rows` the units that they leave no doubt
  // of. Has to succeed before Parse is called.
  absl::Status Settle(absl::Span<const std::string> rows);

  absl::string_view format_name() const override { return kTableFormat; }
  // As a list for --columns.
  std::string columns() const override;
  ParsedLine Parse(absl::string_view line, ParseState& state) override;
  // Accepts a header with the headings in use, in any order.
  bool AdoptHeader(absl::string_view line) override;

 private:
  TableParser(char separator, std::vector<TableColumn> columns, size_t lines_above_rows)
      : separator_(separator), all_(std::move(columns)), lines_above_rows_(lines_above_rows) {}

  static std::optional<TableParser> BelowHeader(const ColumnList& list, absl::string_view header,
                                                char separator, absl::Span<const std::string> lines,
                                                size_t first_row);
  // Whether `line` has a number where the offset belongs.
  bool StartsRows(absl::string_view line);
  // Applies what the publishers of some traces say of them.
  void ApplyPublishedMeaning();
  absl::Status ChooseColumns();
  absl::Status SettleUnits(absl::Span<const std::string> rows);
  absl::Status UnitError() const;

  void Split(absl::string_view line);
  absl::string_view FieldOf(const TableColumn& column) const;
  // Nothing for an operation that names no pages, such as a flush.
  absl::StatusOr<std::optional<TraceEvent::Kind>> ParseOperation() const;

  char separator_;
  std::vector<TableColumn> all_;  // In the order of the file.
  size_t lines_above_rows_;
  size_t width_ = 0;  // The fields in the header, or else in the first row.
  bool operation_may_be_blank_ = false;

  std::optional<TableColumn> operation_;  // Without it, all are reads.
  TableColumn offset_;
  std::optional<TableColumn> size_;  // Without it, a request is for the page at its offset.
  std::vector<TableColumn> devices_;

  std::vector<absl::string_view> fields_;  // Of the current line; a member to reuse its memory.
};

}  // namespace alphafs
