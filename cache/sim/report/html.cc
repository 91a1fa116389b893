// Reports as one self-contained page of HTML.
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "cache/sim/report/report.h"
#include "cache/sim/trace/reader.h"

namespace alphafs {
namespace {

constexpr char kHead[] = R"(<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>alphafs simulation</title>
<style>
:root { color-scheme: light dark; --ink: #1d2430; --faint: #556070; --rule: #dde1e7; --paper: #fff }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e6e9ee; --faint: #a5aebb; --rule: #363d48; --paper: #161a20 }
}
body { font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--paper);
       max-width: 1180px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em }
h2 { font-size: 1.2em; margin: 1.6em 0 0; overflow-wrap: anywhere }
p { color: var(--faint); margin: .3em 0 }
.charts { display: grid; gap: 1.5em; margin: 1.2em 0;
          grid-template-columns: repeat(auto-fill, minmax(min(100%, 460px), 1fr)) }
figure { margin: 0; break-inside: avoid }
figcaption { font-weight: 600 }
svg text { fill: var(--ink); font-size: 13px }
.plot { width: 100% }
.grid { stroke: var(--rule) }
.axis { stroke: var(--faint); fill: none }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.1em; justify-content: center; font-size: 14px;
          list-style: none; margin: 0; padding: 0; overflow-wrap: anywhere }
.legend svg { vertical-align: middle; margin-right: .3em }
.table { overflow-x: auto; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .8em; text-align: right; border-bottom: 1px solid var(--rule) }
td { white-space: nowrap }
.text { text-align: left }
</style>
</head>
<body>
<h1>alphafs simulation</h1>
)";

void AppendTable(const Table& table, std::string& out) {
  const auto append_row = [&](absl::string_view tag, const auto& text) {
    out += "<tr>";
    for (size_t i = 0; i < table.columns.size(); ++i) {
      if (table.columns[i].heading.empty()) continue;
      absl::StrAppendFormat(&out, "<%s%s>%s</%s>", tag,
                            IsTextColumn(table, i) ? " class=\"text\"" : "", EscapeHtml(text(i)),
                            tag);
    }
    out += "</tr>\n";
  };
  out += "<div class=\"table\"><table>\n<thead>";
  append_row("th", [&](size_t i) { return table.columns[i].heading; });
  out += "</thead>\n<tbody>\n";
  for (const std::vector<Cell>& row : table.rows) {
    append_row("td", [&](size_t i) { return DisplayText(row[i], table.columns[i]); });
  }
  out += "</tbody>\n</table></div>\n";
}

}  // namespace

std::string EscapeHtml(absl::string_view text) {
  return absl::StrReplaceAll(
      text, {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}});
}

std::string FormatHtml(const Report& report) {
  std::string out = kHead;
  for (const Section& section : report) {
    absl::StrAppend(&out, "<section>\n<h2>", EscapeHtml(PrintableName(section.title)), "</h2>\n<p>",
                    EscapeHtml(section.summary), "</p>\n<div class=\"charts\">\n");
    for (const Chart& chart : section.charts) out += DrawChart(chart);
    out += "</div>\n";
    AppendTable(section.table, out);
    for (const std::string& note : section.notes) {
      absl::StrAppend(&out, "<p>", EscapeHtml(note), "</p>\n");
    }
    out += "</section>\n";
  }
  return out + "</body>\n</html>\n";
}

}  // namespace alphafs
