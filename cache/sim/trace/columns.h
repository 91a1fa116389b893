// What the columns of a table of requests mean: the names that a header may give them, and the list
// that a user gives with --columns. Plain values and pure functions.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace alphafs {

// A unit is a number of bytes, or one of these.
inline constexpr uint64_t kUnknownUnit = 0;
inline constexpr uint64_t kUnitOfPages = UINT64_MAX;

struct TableColumn {
  enum class Role : uint8_t { kUnknown, kIgnored, kOperation, kOffset, kSize, kDevice };
  // Of two columns for one role, the one with the stronger claim is used.
  enum class Claim : uint8_t { kWeak, kStrong, kUsers };

  Role role = Role::kUnknown;
  Claim claim = Claim::kStrong;
  uint64_t unit = kUnknownUnit;  // Of an offset or a size.
  // How an operation is spelt. Both are empty if that is in words, such as R or Write.
  std::string read;
  std::string write;

  std::string heading;  // As PlainName gives it; empty if there is none.
  size_t position = 0;  // From 0.

  // The item of --columns that says all this, such as "size:sectors=len".
  std::string ToString() const;
};

// `heading` in lower case, without punctuation or blanks.
std::string PlainName(absl::string_view heading);

// What a header means by `heading`.
TableColumn ColumnNamed(absl::string_view heading);

class ColumnList {
 public:
  // Items are separated by commas, and each is NAME[:UNIT][=HEADING|=NUMBER]. May be empty.
  static absl::StatusOr<ColumnList> Parse(absl::string_view text);

  bool empty() const { return items_.empty(); }
  // Whether any item is found by its name in a header with these plain `headings`.
  bool UsesHeadings(absl::Span<const std::string> headings) const;
  // The columns of a table with these plain `headings`, which are empty if it has no header. Unless
  // the list goes through the columns in order, those that it leaves out go by their headings.
  // Fails if it names a heading that is not there.
  absl::StatusOr<std::vector<TableColumn>> Resolve(absl::Span<const std::string> headings) const;

 private:
  enum class Place : uint8_t { kInOrder, kByHeading, kByNumber };
  struct Item {
    TableColumn column;
    Place place = Place::kInOrder;
  };

  static absl::StatusOr<Item> ParseItem(absl::string_view text, size_t index);
  // Whether the items without a place stand for the first column, the second, and so on.
  bool GoesInOrder(absl::Span<const std::string> headings) const;

  std::vector<Item> items_;
};

}  // namespace alphafs
