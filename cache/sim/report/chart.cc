// Draws a Chart as SVG.
#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "cache/sim/report/report.h"
#include "cache/sim/trace/reader.h"
#include "ftl/base/digits.h"

namespace alphafs {
namespace {

// The drawing, and the edges of the plot within it.
constexpr double kWidth = 560;
constexpr double kHeight = 330;
constexpr double kLeft = 76;
constexpr double kRight = kWidth - 30;
constexpr double kTop = 12;
constexpr double kBottom = kHeight - 50;

constexpr double kCharacterWidth = 8.5;
constexpr double kLineInset = 14;  // Keeps the outermost markers off the plot's edges.

// Lines differ in marker as well as colour, for readers who cannot tell the colours apart.
constexpr const char* kColours[] = {"#0072b2", "#e69f00", "#009e73", "#cc79a7",
                                    "#d55e00", "#7a7f87", "#56b4e9", "#b8ab16"};
constexpr const char* kMarkers[] = {"m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
                                    "m-4-4h8v8h-8z",
                                    "m0-5l5 9h-10z",
                                    "m0-6l5 6l-5 6l-5-6z",
                                    "m0 5l5-9h-10z",
                                    "m-4-4l8 8m0-8l-8 8"};

std::string Colour(size_t style) {
  if (style < std::size(kColours)) return kColours[style];
  constexpr size_t kGoldenAngle = 137;
  return absl::StrFormat("hsl(%d,55%%,%d%%)", style * kGoldenAngle % 360, 45 + style % 3 * 10);
}

struct Axis {
  double low = 0;
  double high = 1;
  bool logarithmic = false;
  std::vector<double> ticks;
  double from = 0;  // Where `low` and `high` are drawn.
  double to = 0;

  double Place(double value) const {
    if (low == high) return (from + to) / 2;
    const double share =
        logarithmic ? std::log(value / low) / std::log(high / low) : (value - low) / (high - low);
    return from + share * (to - from);
  }
};

// An axis that covers `low` to `high` with up to 7 ticks, 1, 2 or 5 times a power of ten apart.
Axis RoundAxis(double low, double high, double min_step, double from, double to) {
  const double rough = std::max((high - low) / 6, min_step);
  double step = std::pow(10, std::floor(std::log10(rough)));
  step *= rough <= step ? 1 : rough <= 2 * step ? 2 : rough <= 5 * step ? 5 : 10;
  constexpr double kRoundingError = 1e-9;
  const int64_t first = std::llround(std::floor(low / step + kRoundingError));
  const int64_t last = std::max<int64_t>(first + 1, std::ceil(high / step - kRoundingError));
  Axis axis = {.low = first * step, .high = last * step, .from = from, .to = to};
  for (int64_t i = first; i <= last; ++i) axis.ticks.push_back(i * step);
  return axis;
}

// An x axis with a tick at each x of the data. It is logarithmic unless those are evenly spaced.
Axis DataAxis(const Chart& chart) {
  Axis axis = {.from = kLeft + kLineInset, .to = kRight - kLineInset};
  std::vector<double>& xs = axis.ticks;
  for (const Series& series : chart.series) {
    for (const Point& point : series.points) xs.push_back(point.x);
  }
  if (xs.empty()) return axis;
  std::ranges::sort(xs);
  xs.erase(std::unique(xs.begin(), xs.end()), xs.end());
  axis.low = xs.front();
  axis.high = xs.back();
  for (size_t i = 2; i < xs.size(); ++i) axis.logarithmic |= xs[i] - xs[i - 1] != xs[1] - xs[0];
  return axis;
}

std::string TickLabel(double value, const Axis& axis, bool abbreviate) {
  if (abbreviate && value != 0) {
    if (axis.high >= 1e12) return absl::StrFormat("%g T", value / 1e12);
    if (axis.high >= 1e9) return absl::StrFormat("%g G", value / 1e9);
    if (axis.high >= 1e6) return absl::StrFormat("%g M", value / 1e6);
  }
  const double step = axis.ticks.size() > 1 ? axis.ticks[1] - axis.ticks[0] : 1;
  return Grouped(value, step < 0.099 ? 2 : step < 0.99 ? 1 : 0);
}

void DrawAxes(const Chart& chart, const Axis& x, const Axis& y, std::string& out) {
  for (const double tick : y.ticks) {
    absl::StrAppendFormat(&out,
                          R"(<path class="grid" d="M%g %.1fH%g"/>)"
                          R"(<text x="%g" y="%.1f" text-anchor="end">%s</text>)",
                          kLeft, y.Place(tick), kRight, kLeft - 6, y.Place(tick) + 4,
                          TickLabel(tick, y, true));
  }
  double free_from = 0;
  for (const double tick : x.ticks) {
    absl::StrAppendFormat(&out, R"(<path class="axis" d="M%.1f %gv5"/>)", x.Place(tick), kBottom);
    const std::string label = TickLabel(tick, x, chart.kind != Chart::Kind::kLines);
    const double half_width = static_cast<double>(label.size() + 1) * kCharacterWidth / 2;
    if (x.Place(tick) - half_width < free_from) continue;
    free_from = x.Place(tick) + half_width;
    absl::StrAppendFormat(&out, R"(<text x="%.1f" y="%g" text-anchor="middle">%s</text>)",
                          x.Place(tick), kBottom + 20, label);
  }
  absl::StrAppendFormat(&out,
                        R"(<path class="axis" d="M%g %gV%gH%g"/>)"
                        R"(<text x="%g" y="%g" text-anchor="middle">%s%s</text>)"
                        R"svg(<text transform="translate(13 %g) rotate(-90)" )svg"
                        R"(text-anchor="middle">%s</text>)",
                        kLeft, kTop, kBottom, kRight, (kLeft + kRight) / 2, kHeight - 8,
                        EscapeHtml(chart.x_label), x.logarithmic ? ", logarithmic" : "",
                        (kTop + kBottom) / 2, EscapeHtml(chart.y_label));
}

std::string Label(const Series& series) { return EscapeHtml(PrintableName(series.name)); }

std::string Marker(size_t style, double x, double y, absl::string_view tooltip) {
  return absl::StrFormat(R"(<path d="M%.1f %.1f%s" fill="%s" stroke="%s"><title>%s</title></path>)",
                         x, y, kMarkers[style % std::size(kMarkers)], Colour(style), Colour(style),
                         tooltip);
}

void DrawLines(const Chart& chart, std::string& out) {
  double low = chart.y_min;
  double high = chart.y_max;
  bool whole = true;
  for (const Series& series : chart.series) {
    for (const Point& point : series.points) {
      low = std::min(low, point.y);
      high = std::max(high, point.y);
      whole &= point.y == std::floor(point.y);
    }
  }
  const Axis x = DataAxis(chart);
  const Axis y = RoundAxis(low, high, whole ? 1 : 0.01, kBottom, kTop);
  DrawAxes(chart, x, y, out);
  for (const Series& series : chart.series) {
    std::string line;
    std::string markers;
    for (const Point& point : series.points) {
      absl::StrAppendFormat(&line, "%.1f,%.1f ", x.Place(point.x), y.Place(point.y));
      markers += Marker(series.style, x.Place(point.x), y.Place(point.y),
                        absl::StrCat(Label(series), " at ", Grouped(point.x), ": ",
                                     Grouped(point.y, whole ? 0 : 3)));
    }
    absl::StrAppendFormat(&out,
                          R"(<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>%s)",
                          line, Colour(series.style), markers);
  }
}

void DrawStackedSteps(const Chart& chart, std::string& out) {
  if (chart.series.empty() || chart.series[0].points.size() < 2) return;
  const std::vector<Point>& steps = chart.series[0].points;
  std::vector<double> tops(steps.size() - 1);
  for (const Series& series : chart.series) {
    for (size_t i = 0; i < tops.size(); ++i) tops[i] += series.points[i].y;
  }
  const Axis x = RoundAxis(0, std::max(chart.x_max, steps.back().x), 1, kLeft, kRight);
  const Axis y = RoundAxis(0, std::max(chart.y_max, std::ranges::max(tops)), 1, kBottom, kTop);
  DrawAxes(chart, x, y, out);
  // Each band reaches down to the axis and is painted over by the next lower one.
  for (auto series = chart.series.rbegin(); series != chart.series.rend(); ++series) {
    absl::StrAppendFormat(&out, R"(<path shape-rendering="crispEdges" fill="%s" d="M%g %g)",
                          Colour(series->style), kLeft, kBottom);
    for (size_t i = 0; i < tops.size(); ++i) {
      if (i == 0 || tops[i] != tops[i - 1]) {
        absl::StrAppendFormat(&out, "H%.1fV%.1f", x.Place(steps[i].x), y.Place(tops[i]));
      }
    }
    absl::StrAppendFormat(&out, R"(H%.1fV%gz"><title>%s</title></path>)", x.Place(steps.back().x),
                          kBottom, Label(*series));
    for (size_t i = 0; i < tops.size(); ++i) tops[i] -= series->points[i].y;
  }
}

}  // namespace

std::string DrawChart(const Chart& chart) {
  const bool lines = chart.kind == Chart::Kind::kLines;
  const std::string title = EscapeHtml(chart.title);
  std::string out =
      absl::StrFormat(R"(<figure><figcaption>%s</figcaption>)"
                      R"(<svg class="plot" viewBox="0 0 %g %g" role="img" aria-label="%s">)",
                      title, kWidth, kHeight, title);
  (lines ? DrawLines : DrawStackedSteps)(chart, out);
  out += R"(</svg><ul class="legend">)";
  for (const Series& series : chart.series) {
    absl::StrAppendFormat(
        &out,
        R"(<li><svg width="24" height="14"><path d="M0 7h24" stroke="%s" stroke-width="%d"/>%s</svg>%s</li>)",
        Colour(series.style), lines ? 2 : 12, lines ? Marker(series.style, 12, 7, "") : "",
        Label(series));
  }
  return out + "</ul></figure>\n";
}

}  // namespace alphafs
