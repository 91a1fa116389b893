#include "cache/sim/simulator.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <random>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "cache/sim/advice.h"
#include "cache/sim/study.h"
#include "ftl/base/text.h"
#include "tests/cache/sim/support.h"
#include "tests/support/status_macros.h"

namespace alphafs {
namespace {

std::unique_ptr<Trace> Generate(absl::string_view spec, uint64_t seed = 0) {
  return *MakeGenerator(*ParseGenerator(spec), {"lru", {.pages = 64, .alpha = 4, .seed = seed}},
                        kDefaultTracePageSize);
}

std::vector<PageIndex> Pages(absl::string_view spec, uint64_t seed = 0) {
  const auto events = ReadAll(*Generate(spec, seed), 1'000'000);
  std::vector<PageIndex> pages;
  for (const TraceEvent& event : *events) pages.push_back(event.pages.first);
  return pages;
}

Simulation SimulateText(const std::string& text, const std::vector<std::string>& policies,
                        PolicyConfig cache) {
  const test::TempDir dir;
  test::WriteFile(dir / "trace", text);
  return *Simulate(**OpenTrace(dir / "trace"), policies, {cache}, {});
}

std::string Describe(const Costs& costs) {
  return absl::StrCat(costs.evictions, ",", costs.faults, ",", costs.read_faults, ",",
                      costs.pages_written);
}

// Each row is "trace,pages,alpha,policy,evictions,faults,read_faults,pages_written"; the last
// three may be empty. A trace is a file in `folder` or, without one, a generator.
void CheckRows(absl::string_view csv, const std::string& folder) {
  std::map<std::string, std::vector<std::vector<std::string>>> rows_by_trace;
  for (const absl::string_view line : absl::StrSplit(csv, '\n', absl::SkipEmpty())) {
    const std::vector<std::string> row = absl::StrSplit(line, ',');
    ASSERT_EQ(row.size(), 8) << line;
    if (row[0] != "trace") rows_by_trace[row[0]].push_back(row);
  }
  ASSERT_FALSE(rows_by_trace.empty());
  for (const auto& [name, rows] : rows_by_trace) {
    std::set<std::string> policies;
    std::set<std::pair<size_t, size_t>> shapes;
    for (const auto& row : rows) {
      shapes.emplace(std::stoul(row[1]), std::stoul(row[2]));
      policies.insert(row[3]);
    }
    std::vector<PolicyConfig> caches;
    caches.reserve(shapes.size());
    for (const auto& [pages, alpha] : shapes) caches.push_back({pages, alpha, kUnboundedHistory});
    ASSERT_OK_AND_ASSIGN(const auto trace, folder.empty()
                                               ? Generate(name)
                                               : OpenTrace(absl::StrCat(folder, "/", name)));
    ASSERT_OK_AND_ASSIGN(const Simulation simulation,
                         Simulate(*trace, std::vector(policies.begin(), policies.end()), caches,
                                  {.threads = AvailableCores()}));
    std::map<std::string, Costs> results;
    for (const RunResult& run : simulation.runs) {
      results[absl::StrCat(run.config.pages, ",", run.config.alpha, ",", run.policy)] = run.costs;
    }
    for (const auto& row : rows) {
      const std::string key = absl::StrCat(row[1], ",", row[2], ",", row[3]);
      const Costs& costs = results.at(key);
      EXPECT_EQ(absl::StrCat(costs.evictions), row[4]) << name << "," << key;
      if (row[5].empty()) continue;
      EXPECT_EQ(Describe(costs), absl::StrCat(row[4], ",", row[5], ",", row[6], ",", row[7]))
          << name << "," << key;
    }
  }
}

// ALPHAFS_TRACES names a folder of real traces and their expected.csv. The rows that are always
// checked follow from the definitions: LRU and FIFO fault on each request of a scan, or of a loop
// that is too long for them, and evict at every αth fault after the first k.
TEST(SimulatorTest, CountsAreExactlyTheExpectedOnes) {
  CheckRows(
      "scan:requests=1000,100,10,lru,90,1000,1000,0\n"
      "scan:requests=1000,100,10,min,90,,,\n"
      "scan:writes=1,100,7,fifo,142843,1000000,0,999901\n"
      "loop:pages=101,100,1,lru,999900,1000000,1000000,0\n"
      "loop:pages=101,100,1,min,9999,,,\n"
      "loop:pages=100,100,10,optmark,0,100,100,0\n",
      "");
  const char* folder = std::getenv("ALPHAFS_TRACES");
  if (folder != nullptr && *folder != '\0') {
    CheckRows(test::ReadFile(absl::StrCat(folder, "/expected.csv")), folder);
  }
}

TEST(SimulatorTest, OnlyDirtyPagesThatAreEvictedCountAsWritten) {
  // 1 and 2 leave for 4; 3 and 4 for 5; 1 comes back clean and leaves with 5; 7 stays.
  const Simulation simulation =
      SimulateText("W 1\nW 1\nR 2\nR 3\nW 4\nR 1\nR 5\nR 6\nW 7\n", {"lru"}, {3, 2});
  EXPECT_EQ(Describe(simulation.runs[0].costs), "3,8,5,2");
  EXPECT_EQ(simulation.requests, 9);
  EXPECT_EQ(simulation.writes, 4);
}

TEST(SimulatorTest, ADeletedPageMakesRoomAndIsNotWritten) {
  const std::string trace = "W 7:0\nW 7:1\nD 7:0 18446744073709551615\nR 7:0\nR 1\nR 2\n";
  for (const RunResult& run : SimulateText(trace, {"lru", "min"}, {2, 1}).runs) {
    EXPECT_EQ(Describe(run.costs), "1,5,3,0") << run.policy;
  }
}

TEST(SimulatorTest, TheLayersAndMinAgreeOnTheOptimumEvenWithDeletions) {
  std::mt19937 random(7);
  for (int round = 0; round < 100; ++round) {
    std::string trace = "R 0\n";
    for (int i = 0; i < 300; ++i) {
      const unsigned page = random() % 20;
      trace += random() % 15 == 0 ? absl::StrCat("D ", page, " ", page + random() % 4, "\n")
                                  : absl::StrCat("R ", page, "\n");
    }
    const PolicyConfig cache = {6 + random() % 6, 1 + random() % 5, kUnboundedHistory};
    const uint64_t min = SimulateText(trace, {"min"}, cache).runs[0].costs.evictions;
    for (const char* policy : {"lru", "optmark"}) {
      const RunResult run = SimulateText(trace, {policy}, cache).runs[0];
      EXPECT_EQ(run.optimum.evictions, min) << policy << " in round " << round;
      EXPECT_GE(run.costs.evictions, min);
    }
  }
}

TEST(SimulatorTest, TheOptimumIsAnEstimateOnlyIfHistoryRanOutAndMinDidNotRun) {
  const auto exact = [](const std::vector<std::string>& policies, uint64_t history) {
    const PolicyConfig cache = {16, 4, history};
    return Simulate(*Generate("scan:requests=5000"), policies, {cache}, {})->runs[0].optimum.exact;
  };
  EXPECT_FALSE(exact({"lru"}, 8));
  EXPECT_TRUE(exact({"lru"}, kUnboundedHistory));
  EXPECT_TRUE(exact({"lru", "min"}, 8));
}

TEST(SimulatorTest, ThreadsChangeNoResultAndProgressReachesTheEnd) {
  std::vector<std::string> results;
  for (const size_t threads : {1, 4}) {
    uint64_t done = 0;
    const Workers workers = {threads, [&](absl::string_view, uint64_t at, uint64_t) { done = at; }};
    ASSERT_OK_AND_ASSIGN(const Simulation simulation,
                         Simulate(*Generate("zipf:pages=2000,requests=300000,writes=0.3"),
                                  {"lru", "mark"}, {{100, 8}, {500, 1}}, workers));
    EXPECT_EQ(done, 300'000);
    results.emplace_back();
    for (const RunResult& run : simulation.runs) results.back() += Describe(run.costs) + " ";
  }
  EXPECT_EQ(results[0], results[1]);
}

TEST(GeneratorTest, LoopAndScanCountUpwards) {
  EXPECT_EQ(Pages("loop:pages=3,requests=5"), (std::vector<PageIndex>{0, 1, 2, 0, 1}));
  EXPECT_EQ(Pages("scan:requests=4"), (std::vector<PageIndex>{0, 1, 2, 3}));
}

TEST(GeneratorTest, RandomPagesFollowTheirDistributionsAndTheSeed) {
  const auto uniform = Pages("uniform:pages=4,requests=50000");
  const auto zipf = Pages("zipf:pages=4,skew=1,requests=50000");
  for (const PageIndex page : {0, 1, 2, 3}) {
    EXPECT_NEAR(std::ranges::count(uniform, page), 12'500, 500);
    EXPECT_NEAR(std::ranges::count(zipf, page), 24'000.0 / (page + 1), 500);  // H(4) is 25/12.
  }
  EXPECT_EQ(Pages("zipf:requests=50", 1), Pages("zipf:requests=50,writes=0.5", 1));
  EXPECT_NE(Pages("zipf:requests=50", 1), Pages("zipf:requests=50", 2));
}

TEST(GeneratorTest, AMistakeIsNamed) {
  const std::pair<const char*, const char*> cases[] = {
      {"zipfian", "choose from uniform, zipf"}, {"scan:pages=5", "it has requests, writes"},
      {"loop:pages=0", "pages: '0'"},           {"zipf:skew=nan", "skew: 'nan'"},
      {"uniform:writes=2", "from 0 to 1"},      {"zipf:pages=99999999999", "to 33554432"}};
  for (const auto& [text, cause] : cases) {
    EXPECT_TRUE(test::Has(ParseGenerator(text).status().message(), {cause}));
  }
}

TEST(GeneratorTest, EachRunMeetsAnAdversaryOfItsOwn) {
  const Study study = {.workloads = {{.generator = *ParseGenerator("adversary:requests=20000")}},
                       .sizes = {{32}, {64}},
                       .policies = {"lru", "fifo", "optmark", "mark"},
                       .alphas = {4}};
  ASSERT_OK_AND_ASSIGN(const Simulation simulation, SimulateWorkload(study, 0));
  ASSERT_EQ(simulation.runs.size(), 8);
  for (const RunResult& run : simulation.runs) {
    const double bound = static_cast<double>(run.config.pages) / 4;
    if (run.policy == "mark") {
      EXPECT_LT(*run.ratio(), 0.6 * bound);
    } else {
      EXPECT_NEAR(*run.ratio(), bound, 0.1) << run.policy;
    }
  }
}

Advice AdviseOn(absl::string_view spec) {
  return *Advise(*Generate(spec), {.budget_bytes = 4 * kMiB, .alpha = 16}, {});
}

TEST(AdviceTest, ASmallWorkingSetGetsASmallerCache) {
  const Advice advice = AdviseOn("loop:pages=200,requests=5000");
  EXPECT_EQ(advice.MountOptions(advice.chosen),
            absl::StrCat("policy=", DefaultPolicyName(), ",alpha=16,cache_size=1M"));
  EXPECT_LT(advice.enough, advice.budget);
}

TEST(AdviceTest, ALoopBeyondTheBudgetAvoidsLruAndShowsTheSizeThatHoldsIt) {
  const Advice advice = AdviseOn("loop:pages=1100,requests=20000");
  EXPECT_EQ(advice.chosen, advice.budget);
  EXPECT_NE(advice.best[advice.chosen].policy, "lru");
  EXPECT_EQ(advice.best[advice.enough].config.pages, 2048);
}

}  // namespace
}  // namespace alphafs
