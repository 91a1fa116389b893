#include "fs/control/monitor.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace alphafs {
namespace {

constexpr size_t kMaxHistory = 512;
constexpr double kNoValue = -1;

// What happened between two readings.
struct Interval {
  const StatValues& before;
  const StatValues& now;

  double Change(const std::string& key) const {
    return std::max(now.Number(key) - before.Number(key), 0.0);
  }
  // `amount` divided by the change of `key`.
  double Per(double amount, const std::string& key) const {
    return Change(key) > 0 ? amount / Change(key) : kNoValue;
  }
  double Rate(const std::string& key) const { return Per(Change(key), "uptime_seconds"); }
  double Bytes(const std::string& key) const { return now.Number(key) * now.Number("page_size"); }
  double HitPercent(const std::string& key) const {
    const double requests = Change(key + ".hits") + Change(key + ".faults");
    return requests > 0 ? 100 * Change(key + ".hits") / requests : kNoValue;
  }
  double Microseconds(const std::string& key) const {
    return Per(1e6 * Change(key + ".seconds"), key + ".requests");
  }
};

std::string PerSecond(double count) { return HumanCount(count) + "/s"; }
std::string BytesPerSecond(double bytes) { return HumanBytes(bytes) + "/s"; }
std::string Percent(double percent) { return HumanPercent(percent, 100); }
std::string Latency(double microseconds) { return HumanDuration(microseconds / 1e6); }
std::string Show(std::string (*format)(double), double value) {
  return value == kNoValue ? "-" : format(value);
}

// One measured quantity: a column in a pipe, and a row with a graph on a terminal.
struct Series {
  absl::string_view column;
  absl::string_view label;
  std::string (*format)(double);
  double (*measure)(const Interval&);
};

using I = const Interval&;
constexpr Series kSeries[] = {
    {"reads/s", "reads", PerSecond, [](I i) { return i.Rate("latency.read.requests"); }},
    {"writes/s", "writes", PerSecond, [](I i) { return i.Rate("latency.write.requests"); }},
    {"syncs/s", "syncs", PerSecond, [](I i) { return i.Rate("latency.sync.requests"); }},
    {"hit%", "hit rate", Percent, [](I i) { return i.HitPercent("cache"); }},
    {"evict/s", "evictions", PerSecond, [](I i) { return i.Rate("cache.evictions"); }},
    {"cached_B", "cached", HumanBytes, [](I i) { return i.Bytes("cache.pages"); }},
    {"dirty_B", "dirty", HumanBytes, [](I i) { return i.Bytes("cache.dirty_pages"); }},
    {"bundles/s", "bundles", PerSecond, [](I i) { return i.Rate("ftl.bundles"); }},
    {"dev_wr/s", "device writes", PerSecond, [](I i) { return i.Rate("ftl.device_writes"); }},
    {"dev_wr_B/s", "device written", BytesPerSecond,
     [](I i) { return i.Rate("ftl.device_bytes"); }},
    {"dev_rd_B/s", "device read", BytesPerSecond,
     [](I i) { return i.Rate("ftl.device_read_bytes"); }},
    {"clean_B/s", "cleaner", BytesPerSecond, [](I i) { return i.Rate("ftl.cleaner_bytes"); }},
    {"read_us", "read latency", Latency, [](I i) { return i.Microseconds("latency.read"); }},
    {"write_us", "write latency", Latency, [](I i) { return i.Microseconds("latency.write"); }},
    {"sync_us", "sync latency", Latency, [](I i) { return i.Microseconds("latency.sync"); }},
};

// A column of the plain lines, which is as wide as its values usually get.
std::string Cell(const Series& series, absl::string_view text) {
  const int width = series.column.find("_B") != absl::string_view::npos ? 10 : series.column.size();
  return absl::StrFormat(" %*s", width, text);
}

// Cuts `line` after `columns` characters.
void Clip(std::string& line, size_t columns) {
  for (size_t i = 0; i < line.size(); ++i) {
    const bool starts_character = (line[i] & 0xc0) != 0x80;
    if (starts_character && columns-- == 0) return line.resize(i);
  }
}

}  // namespace

void Monitor::Add(const StatValues& reading) {
  // A new daemon counts from zero.
  before_ = reading.Text("pid") == now_.Text("pid") ? std::move(now_) : StatValues("");
  now_ = reading;
  if (history_.size() == kMaxHistory) history_.pop_front();
  std::vector<double>& values = history_.emplace_back();
  for (const Series& series : kSeries) values.push_back(series.measure({before_, now_}));
}

std::string Monitor::Header() {
  std::string line = "uptime_s";
  for (const Series& series : kSeries) line += Cell(series, series.column);
  return line + "\n";
}

std::string Monitor::Line() const {
  std::string line = absl::StrFormat("%8.1f", now_.Number("uptime_seconds"));
  for (size_t i = 0; i < std::size(kSeries); ++i) {
    line += Cell(kSeries[i], Show([](double value) { return absl::StrFormat("%.0f", value); },
                                  history_.back()[i]));
  }
  return line + "\n";
}

std::vector<std::string> Monitor::Screen(absl::string_view title, const ScreenShape& shape) const {
  const std::string cause = now_.Text("health.cause");
  std::vector<std::string> lines = {
      absl::StrCat(title, ", up ", HumanDuration(now_.Number("uptime_seconds")), ", health ",
                   now_.Text("health"), cause.empty() ? "" : ": ", cause),
      absl::StrFormat(
          "space %s of %s, write amplification %.2f, competitive ratio %.2f",
          HumanPercent(now_.Number("space.used_bytes"), now_.Number("space.capacity_bytes")),
          HumanBytes(now_.Number("space.capacity_bytes")), now_.Number("ftl.write_amplification"),
          now_.Number("cache.competitive_ratio")),
      absl::StrFormat("programs %s, device %s, %s, lifetime %s",
                      HumanBytes(now_.Number("written.program_bytes")),
                      HumanBytes(now_.Number("written.device_bytes")),
                      GigabytesPerDay(now_.Number("written.device_bytes_per_day")),
                      HumanBytes(now_.Number("written.lifetime_bytes")))};
  for (size_t i = 0; i < std::size(kSeries); ++i) {
    const double value = history_.empty() ? kNoValue : history_.back()[i];
    const std::string left =
        absl::StrFormat("%-15s%12s  ", kSeries[i].label, Show(kSeries[i].format, value));
    lines.push_back(left +
                    Graph(i, shape.columns - std::min(shape.columns, left.size()), shape.unicode));
  }

  static constexpr char kTenantRow[] = "%10s %10s %9s %12s  %s";
  lines.emplace_back();
  lines.push_back(absl::StrFormat(kTenantRow, "cached", "quota", "hit rate", "faults", "tenant"));
  const Interval interval{before_, now_};
  for (const std::string& id : now_.Tenants()) {
    const std::string key = "tenant." + id;
    lines.push_back(absl::StrFormat(kTenantRow, HumanBytes(interval.Bytes(key + ".pages")),
                                    HumanBytes(interval.Bytes(key + ".quota")),
                                    Show(Percent, interval.HitPercent(key)),
                                    Show(PerSecond, interval.Rate(key + ".faults")), id));
  }

  lines.resize(std::min(lines.size(), shape.rows));
  for (std::string& line : lines) Clip(line, shape.columns);
  return lines;
}

// The bars are scaled to the greatest value shown. A missing value and zero are both blank.
std::string Monitor::Graph(size_t series, size_t width, bool unicode) const {
  static constexpr absl::string_view kBars[] = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇"};
  static constexpr absl::string_view kAsciiBars[] = {" ", "_", ".", "-", "=", "+", "*", "#"};
  const size_t first = history_.size() - std::min(history_.size(), width);
  double greatest = 0;
  for (size_t i = first; i < history_.size(); ++i) {
    greatest = std::max(greatest, history_[i][series]);
  }
  std::string graph;
  for (size_t i = first; i < history_.size(); ++i) {
    const double value = history_[i][series];
    const size_t bar = value > 0 ? std::ceil(value / greatest * (std::size(kBars) - 1)) : 0;
    absl::StrAppend(&graph, unicode ? kBars[bar] : kAsciiBars[bar]);
  }
  return graph;
}

}  // namespace alphafs
