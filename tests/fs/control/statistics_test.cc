#include "fs/control/statistics.h"

#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/control/monitor.h"
#include "fs/control/stats_formats.h"
#include "fs/control/summary.h"
#include "ftl/base/status.h"
#include "tests/fs/control/files.h"

namespace alphafs {
namespace {

using std::chrono::microseconds;
using std::chrono::nanoseconds;
using Strings = std::vector<std::string>;

#define EXPECT_HAS(text, part) EXPECT_TRUE(absl::StrContains(text, part)) << (text)

Snapshot Busy() {
  Snapshot snapshot{
      .pid = 7, .uptime_seconds = 10, .page_size = 4096, .capacity_pages = 1024, .alpha = 100};
  snapshot.filesystem.cache.pager = {.pages = 512,
                                     .hits = 900,
                                     .faults = 100,
                                     .evictions = 30,
                                     .optimum = {20},
                                     .tenants = {{"1000", 900, 100, 512, 1024}}};
  snapshot.filesystem.ftl = {.bundles = 10,
                             .user_pages = 950,
                             .user_bytes = 4 * kMiB,
                             .stored_bytes = 4 * kMiB,
                             .device_bytes = 5 * kMiB,
                             .device_writes = 19,
                             .map_bytes_written = kMiB};
  snapshot.latencies[0] = {.count = 4, .total = 1e-4, .p50 = 2.5e-5};
  return snapshot;
}

StatValues Values(const Snapshot& snapshot) {
  return StatValues(FormatStatsText(ListStatistics(snapshot)));
}

Snapshot WithTenants(const Strings& names) {
  Snapshot snapshot;
  for (const std::string& name : names)
    snapshot.filesystem.cache.pager.tenants.push_back({name, 3});
  return snapshot;
}

TEST(Statistics, RatiosComeFromTheCounts) {
  const StatValues stats = Values(Busy());
  EXPECT_EQ(stats.Text("cache.hit_ratio"), "0.9");
  EXPECT_EQ(stats.Text("cache.competitive_ratio"), "1.5");
  EXPECT_EQ(stats.Text("ftl.write_amplification"), "1.5");
  EXPECT_EQ(stats.Text("ftl.pages_per_bundle"), "95.0");
  EXPECT_EQ(stats.Text("latency.read.p50_seconds"), "0.000025");
  EXPECT_EQ(stats.Text("tenant.1000.quota"), "1024");
}

TEST(Statistics, AFreshMountDividesNothingByZero) {
  EXPECT_EQ(Values({}).Text("cache.competitive_ratio"), "1.0");
  EXPECT_EQ(Values({}).Text("ftl.write_amplification"), "0.0");
  EXPECT_FALSE(absl::StrContains(FormatSummary(Values({}), {}), "nan"));
}

TEST(Statistics, HealthCarriesItsCause) {
  Snapshot snapshot;
  EXPECT_EQ(Values(snapshot).Text("health"), "ok");
  snapshot.filesystem.ftl.damaged_pages = 1;
  EXPECT_EQ(Values(snapshot).Text("health"), "damaged");
  snapshot.filesystem.ftl.failure = Error(EIO, "cannot write\n'data'");
  const StatValues stats = Values(snapshot);
  EXPECT_EQ(stats.Text("health"), "failed");
  EXPECT_EQ(stats.Text("health.ok"), "0");
  EXPECT_HAS(FormatSummary(stats, {}), "failed: cannot write%0A'data'\n");
}

TEST(Statistics, JsonSaysWhatTheLinesSay) {
  Snapshot snapshot = Busy();
  snapshot.filesystem.cache.pager.memory_impact = UINT64_MAX;
  snapshot.filesystem.cache.pager.tenants.push_back({"a \"b\"\n\\\xff é"});
  const std::string text = FormatStatsText(ListStatistics(snapshot));
  const auto json = nlohmann::json::parse(FormatStatsJson(ListStatistics(snapshot)));
  EXPECT_EQ(json.size(), std::ranges::count(text, '\n'));
  EXPECT_EQ(json["cache.memory_impact"], UINT64_MAX);
  const StatValues stats(text);
  for (const auto& [key, value] : json.items()) {
    ASSERT_NE(stats.Text(key), "") << key;
    EXPECT_EQ(value, value.is_string() ? nlohmann::json(stats.Text(key))
                                       : nlohmann::json::parse(stats.Text(key)));
  }
}

TEST(Statistics, TenantNamesStayDistinctAndInOneWord) {
  const Snapshot snapshot =
      WithTenants({"a b", "a%20b", "a\nb", "\xc3", "é.x", "a\u2028b", "\x1b[2J"});
  EXPECT_EQ(Values(snapshot).Tenants(),
            Strings({"%1B[2J", "%C3", "a%0Ab", "a%20b", "a%2520b", "a%E2%80%A8b", "é.x"}));
}

TEST(Statistics, MetricsCarryTenantsAsEscapedLabels) {
  const std::string metrics = FormatStatsMetrics(ListStatistics(WithTenants({"a \"b\"\n\\\xff"})));
  EXPECT_HAS(metrics,
             "# TYPE alphafs_tenant_hits_total counter\n"
             R"(alphafs_tenant_hits_total{tenant="a \"b\"\n\\%FF"} 3)"
             "\n");
  EXPECT_HAS(metrics, "\nalphafs_health_info{value=\"ok\"} 1\n");
}

TEST(Statistics, TheManualNamesEveryKey) {
  const std::string manual = test::Slurp(ALPHAFS_DOCS "/statistics.md");
  for (const Statistic& statistic : ListStatistics({})) {
    EXPECT_TRUE(absl::StrContains(manual, absl::StrCat("`", statistic.key, "`"))) << statistic.key;
  }
}

TEST(Summary, ShowsWhatTheCacheAndTheBundlesAchieve) {
  const std::string summary = FormatSummary(Values(Busy()), {});
  EXPECT_HAS(summary, "90.0% (900 hits, 100 faults)");
  EXPECT_HAS(summary, "30 against an optimum of 20 (exact), competitive ratio 1.50");
  EXPECT_HAS(summary, "10 of 95 pages on average, 95.0% full");
  EXPECT_HAS(summary, "19 writes for 950 pages, 98.0% saved");
  EXPECT_HAS(summary, "25 us");
  EXPECT_HAS(summary, "2 MiB of a quota of 4 MiB");
}

TEST(Summary, NumbersAreEasyToRead) {
  EXPECT_EQ(HumanCount(999), "999");
  EXPECT_EQ(HumanCount(1234567), "1,234,567");
  EXPECT_EQ(HumanDuration(0.0012), "1.2 ms");
  EXPECT_EQ(HumanDuration(90), "90 s");
  EXPECT_EQ(HumanDuration(3 * 3600 + 300), "3 h 5 min");
}

TEST(Latency, EveryPercentileIsWithinItsStatedError) {
  for (int64_t value = 10; value < INT64_MAX / 8; value += value / 7) {
    LatencyHistogram histogram;
    histogram.Record(nanoseconds(value));
    histogram.Record(nanoseconds(4 * value));
    ASSERT_NEAR(histogram.Summarize().p50 * 1e9 / value, 1, 0.0626) << value;
  }
}

TEST(Latency, ThreadsLoseNoSample) {
  LatencyHistogram histogram;
  const auto record = [&] {
    for (int i = 1; i <= 10000; ++i) histogram.Record(microseconds(i));
  };
  std::thread other(record);
  record();
  other.join();
  const LatencySummary summary = histogram.Summarize();
  EXPECT_EQ(summary.count, 20000);
  EXPECT_DOUBLE_EQ(summary.total, 100.01);
  EXPECT_DOUBLE_EQ(summary.max, 0.01);
  EXPECT_NEAR(summary.p50, 0.005, 0.0003);
  EXPECT_NEAR(summary.p90, 0.009, 0.0006);
}

std::string Column(const Monitor& monitor, const std::string& name) {
  const Strings names =
      absl::StrSplit(Monitor::Header(), absl::ByAnyChar(" \n"), absl::SkipEmpty());
  const Strings values = absl::StrSplit(monitor.Line(), absl::ByAnyChar(" \n"), absl::SkipEmpty());
  return values.at(std::ranges::find(names, name) - names.begin());
}

TEST(Monitor, RatesCoverTheLatestIntervalOnly) {
  Snapshot snapshot = Busy();
  Monitor monitor(Values(snapshot));
  snapshot.uptime_seconds += 2;
  snapshot.filesystem.cache.pager.hits += 1;
  snapshot.filesystem.cache.pager.faults += 3;
  snapshot.latencies[0].count += 100;
  snapshot.latencies[0].total += 0.007;
  monitor.Add(Values(snapshot));
  EXPECT_EQ(Column(monitor, "reads/s"), "50");
  EXPECT_EQ(Column(monitor, "hit%"), "25");
  EXPECT_EQ(Column(monitor, "read_us"), "70");
  EXPECT_EQ(Column(monitor, "bundles/s"), "0");
  EXPECT_EQ(Column(monitor, "sync_us"), "-");
}

TEST(Monitor, ANewDaemonCountsFromZero) {
  Snapshot snapshot = Busy();
  Monitor monitor(Values(snapshot));
  snapshot.pid += 1;
  snapshot.uptime_seconds = 2;
  monitor.Add(Values(snapshot));
  EXPECT_EQ(Column(monitor, "bundles/s"), "5");
}

TEST(Monitor, GraphsShowTheLatestValuesAndFitTheScreen) {
  Snapshot snapshot = Busy();
  Monitor monitor(Values(snapshot));
  for (const int reads : {7000, 0, 10, 40, 70}) {
    snapshot.uptime_seconds += 1;
    snapshot.latencies[0].count += reads;
    monitor.Add(Values(snapshot));
  }
  EXPECT_EQ(monitor.Screen("t", {.columns = 33}).at(3), "reads                  70/s   ▁▄▇");
  EXPECT_EQ(monitor.Screen("t", {.columns = 33, .unicode = false}).at(3),
            "reads                  70/s   _=#");
  EXPECT_EQ(monitor.Screen("ééé", {.columns = 2, .rows = 2}), Strings({"éé", "sp"}));
}

}  // namespace
}  // namespace alphafs
