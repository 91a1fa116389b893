// Reports as aligned text and as CSV.
#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "cache/sim/report/report.h"
#include "cache/sim/trace/reader.h"
#include "ftl/base/digits.h"

namespace alphafs {
namespace {

// In characters of UTF-8.
size_t Width(absl::string_view text) {
  return std::count_if(text.begin(), text.end(), [](char c) { return (c & 0xc0) != 0x80; });
}

void AppendTextTable(const Table& table, std::string& out) {
  std::vector<std::string> lines(table.rows.size() + 1);
  for (size_t i = 0; i < table.columns.size(); ++i) {
    const Column& column = table.columns[i];
    if (column.heading.empty()) continue;
    std::vector<std::string> cells = {column.heading};
    for (const std::vector<Cell>& row : table.rows) cells.push_back(DisplayText(row[i], column));
    const size_t width = Width(std::ranges::max(cells, {}, Width));
    for (size_t line = 0; line < lines.size(); ++line) {
      const std::string padding(width - Width(cells[line]), ' ');
      lines[line] += IsTextColumn(table, i) ? cells[line] + padding : padding + cells[line];
      lines[line] += "  ";
    }
  }
  for (const std::string& line : lines) {
    absl::StrAppend(&out, absl::StripTrailingAsciiWhitespace(line), "\n");
  }
}

struct CsvField {
  std::string operator()(std::monostate) const { return ""; }
  std::string operator()(bool value) const { return value ? "true" : "false"; }
  std::string operator()(uint64_t value) const { return absl::StrCat(value); }
  std::string operator()(double value) const { return absl::StrFormat("%.15g", value); }
  std::string operator()(std::string text) const {
    // A spreadsheet would run these as formulas.
    if (!text.empty() && absl::StrContains("=+-@\t\r", text[0])) text.insert(0, "'");
    if (text.find_first_of(",;\"\r\n") == std::string::npos) return text;
    return absl::StrCat("\"", absl::StrReplaceAll(text, {{"\"", "\"\""}}), "\"");
  }
};

}  // namespace

std::string DisplayText(const Cell& cell, const Column& column) {
  const char* mark = cell.estimate ? "~" : "";
  if (const auto* count = std::get_if<uint64_t>(&cell.value)) {
    return mark + Grouped(static_cast<double>(*count));
  }
  if (const auto* real = std::get_if<double>(&cell.value)) {
    return mark + Grouped(*real, column.decimals);
  }
  if (const auto* text = std::get_if<std::string>(&cell.value)) {
    return text->empty() ? "" : PrintableName(*text);
  }
  if (const auto* flag = std::get_if<bool>(&cell.value)) return *flag ? "yes" : "no";
  return "-";
}

bool IsTextColumn(const Table& table, size_t column) {
  return !table.rows.empty() && std::holds_alternative<std::string>(table.rows[0][column].value);
}

std::string FormatText(const Report& report) {
  std::string out;
  for (const Section& section : report) {
    absl::StrAppend(&out, out.empty() ? "" : "\n", PrintableName(section.title), ": ",
                    section.summary, "\n\n");
    AppendTextTable(section.table, out);
    if (!section.notes.empty()) {
      absl::StrAppend(&out, "\n", absl::StrJoin(section.notes, "\n"), "\n");
    }
  }
  return out;
}

std::string FormatCsv(const Report& report) {
  std::string out;
  for (const Section& section : report) {
    const std::vector<Column>& columns = section.table.columns;
    const auto append_line = [&](const auto& field) {
      for (size_t i = 0; i < columns.size(); ++i) {
        if (!columns[i].key.empty()) absl::StrAppend(&out, field(i), ",");
      }
      out.back() = '\n';
    };
    if (out.empty()) append_line([&](size_t i) { return columns[i].key; });
    for (const std::vector<Cell>& row : section.table.rows) {
      append_line([&](size_t i) { return std::visit(CsvField(), row[i].value); });
    }
  }
  return out;
}

}  // namespace alphafs
