// Results as data, and the four forms that they can be printed in. Any text in them may be a
// user's, and each form escapes it in its own way.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "absl/strings/string_view.h"

namespace alphafs {

struct Cell {
  std::variant<std::monostate, bool, uint64_t, double, std::string> value;
  bool estimate = false;  // Shown to people as a "~" in front.
};

struct Column {
  std::string key;      // In CSV and JSON. Empty if the column is for people only.
  std::string heading;  // In text and HTML. Empty if the column is for programs only.
  int decimals = 0;     // How many decimals of a double text and HTML show.
};

struct Table {
  std::vector<Column> columns;
  std::vector<std::vector<Cell>> rows;
};

struct Point {
  double x = 0;
  double y = 0;
};

struct Series {
  std::string name;
  std::vector<Point> points;  // From left to right.
  size_t style = 0;           // Series with the same style look the same in every chart.
};

struct Chart {
  enum class Kind : uint8_t {
    kLines,
    // Each series is a band on top of those before it. All have the same x values; a point's y
    // holds until the next x, so the last y is unused.
    kStackedSteps,
  };

  Kind kind = Kind::kLines;
  std::string title;
  std::string x_label;
  std::string y_label;
  double y_min = 0;  // The y axis covers at least `y_min` to `y_max`.
  double y_max = 0;
  double x_max = 0;  // Of kStackedSteps: the x axis goes at least this far.
  std::vector<Series> series;
};

struct Section {
  std::string title;
  std::string summary;
  std::vector<Chart> charts;  // In HTML only.
  Table table;                // Has the same columns in every section of a report.
  std::vector<std::string> notes;
};

using Report = std::vector<Section>;

std::string FormatText(const Report& report);
std::string FormatCsv(const Report& report);
// An array with an object for each row.
std::string FormatJson(const Report& report);
// One page that loads nothing and runs no script.
std::string FormatHtml(const Report& report);

// The rest is shared by the forms above.

// A cell as text and HTML show it.
std::string DisplayText(const Cell& cell, const Column& column);
bool IsTextColumn(const Table& table, size_t column);
std::string EscapeHtml(absl::string_view text);
std::string DrawChart(const Chart& chart);  // A <figure> with an <svg> in it.

}  // namespace alphafs
