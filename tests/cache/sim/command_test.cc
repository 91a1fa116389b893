// `alphafs sim` and `alphafs advise` as a user runs them.
#include "fs/cli/command.h"

#include <fcntl.h>
#include <gtest/gtest.h>

#include <nlohmann/json.hpp>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "ftl/base/unique_fd.h"
#include "tests/cache/sim/support.h"

namespace alphafs {
namespace {

using nlohmann::json;
using test::Has;

struct Outcome {
  int exit_code = 0;
  std::string out;
  std::string err;
};

size_t Count(const std::string& text, const char* part) {
  return std::vector<absl::string_view>(absl::StrSplit(text, part)).size() - 1;
}

class SimCommandTest : public testing::Test {
 protected:
  // Runs the words of `line`, followed by `paths`.
  static Outcome Alphafs(absl::string_view line, const std::vector<std::string>& paths = {}) {
    std::vector<std::string> words = absl::StrSplit(absl::StrCat("alphafs ", line), ' ');
    words.insert(words.end(), paths.begin(), paths.end());
    std::vector<const char*> argv;
    argv.reserve(words.size());
    for (const std::string& word : words) argv.push_back(word.c_str());
    testing::internal::CaptureStdout();
    testing::internal::CaptureStderr();
    const int exit_code = RunCommandLine(static_cast<int>(argv.size()), argv.data());
    return {exit_code, testing::internal::GetCapturedStdout(),
            testing::internal::GetCapturedStderr()};
  }

  static json Json(absl::string_view line, const std::vector<std::string>& paths = {}) {
    const Outcome outcome = Alphafs(absl::StrCat(line, " --json"), paths);
    EXPECT_EQ(outcome.exit_code, kExitOk) << outcome.err;
    return json::parse(outcome.out);
  }

  std::string File(const std::string& name, absl::string_view text) const {
    test::WriteFile(dir_ / name, text);
    return dir_ / name;
  }

  const test::TempDir dir_;
  const std::string loop_ = File("loop", "W 1\nR 2\nR 3\nR 1\nR 2\nR 3\n");
  const std::string report_ = dir_ / "report.html";
};

TEST_F(SimCommandTest, JsonCsvAndTextCarryTheSameRun) {
  const std::string line = "sim --policy lru --pages 2 --alpha 1";
  EXPECT_EQ(Json(line, {loop_}), json::parse(R"([{
      "trace": "loop", "pages": 2, "alpha": 1, "policy": "lru", "evictions": 4, "faults": 6,
      "read_faults": 5, "pages_written": 1, "optimal_evictions": 2, "ratio": 2.0,
      "optimal_exact": true, "requests": 6}])"));
  EXPECT_EQ(Alphafs(line + " --csv", {loop_}).out,
            "trace,pages,alpha,policy,evictions,faults,read_faults,pages_written,"
            "optimal_evictions,ratio,optimal_exact,requests\n"
            "loop,2,1,lru,4,6,5,1,2,2,true,6\n");
  EXPECT_EQ(
      Alphafs(line, {loop_}).out,
      "loop: 6 requests, 17 % writes, 4 KiB pages, native format\n\n"
      "cache  pages  alpha  policy  evictions  faults  read faults  pages written  optimum  ratio\n"
      "8 KiB      2      1  lru             4       6            5              1        2  "
      "2.000\n");
}

TEST_F(SimCommandTest, ATableIsReadAsColumnsSaysAndTheTitleTellsHow) {
  const std::string table = File("table", "7,0,8,8192\n");
  EXPECT_TRUE(Has(Alphafs("sim", {table, "--columns", "-,op:0/1,sector,bytes"}).out,
                  {"2 requests", "table format, columns op:0/1=2,offset:sectors=3,size:bytes=4"}));
  EXPECT_EQ(Alphafs("advise --columns time,is_write,sector,bytes", {table}).exit_code, kExitOk);
}

TEST_F(SimCommandTest, ListsMultiplyAndAnAlphaThatDoesNotFitIsLeftOutAloud) {
  const Outcome outcome =
      Alphafs("sim --policy lru --policy MIN --pages 4,1M,256 --alpha 1,8 --json", {loop_});
  std::string runs;
  for (const json& run : json::parse(outcome.out)) {
    absl::StrAppend(&runs, run["pages"].dump(), "/", run["alpha"].dump(), run["policy"].dump());
  }
  EXPECT_EQ(runs, R"(4/1"lru"4/1"min"256/1"lru"256/1"min"256/8"lru"256/8"min")");
  EXPECT_TRUE(Has(outcome.err, {"alpha 8 is not below 4 pages"}));
}

TEST_F(SimCommandTest, ARecordingSetsThePageSizeAndWarnsOfDrops) {
  const std::string path = File("t", "# alphafs trace page_size=16384\nR 1:0\n# dropped 12\n");
  const Outcome outcome = Alphafs("sim --pages 1M --alpha 1 --json", {path});
  EXPECT_EQ(json::parse(outcome.out)[0]["pages"], 64);
  EXPECT_TRUE(Has(outcome.err, {"t: warning: 12 requests were dropped"}));
}

TEST_F(SimCommandTest, ADashIsStandardInput) {
  const UniqueFd original(dup(STDIN_FILENO));
  dup2(UniqueFd(open(loop_.c_str(), O_RDONLY)).get(), STDIN_FILENO);
  const json runs = Json("sim - --policy lru,min --pages 2 --alpha 1");
  dup2(original.get(), STDIN_FILENO);
  EXPECT_EQ(runs[1]["trace"], "stdin");
  EXPECT_EQ(runs[1]["evictions"], 2);
}

TEST_F(SimCommandTest, ADumpReplaysLikeItsSource) {
  for (const char* spec : {"zipf:pages=90,requests=999,writes=0.5", "adversary:requests=999"}) {
    const std::string line = "sim --policy fifo --pages 16 --alpha 4";
    const std::string generate = absl::StrCat(line, " --generate ", spec);
    EXPECT_EQ(Json(line, {File(spec, Alphafs(generate + " --dump").out)}), Json(generate));
  }
}

TEST_F(SimCommandTest, AMistakeIsOneLineAndNoOutput) {
  const std::tuple<const char*, int, const char*> cases[] = {
      {"sim --policy lfu", kExitUsage, "--policy: 'lfu' is not one of lru"},
      {"sim --pages 12x", kExitUsage, "--pages: '12x'"},
      {"sim --pages 4,,8", kExitUsage, "--pages: ''"},
      {"sim --pages 0", kExitUsage, "from 2 to"},
      {"sim --alpha 0", kExitUsage, "--alpha: '0'"},
      {"sim --history all", kExitUsage, "or 'unbounded'"},
      {"sim --columns op,ofset", kExitUsage, "--columns: 'ofset'"},
      {"sim --columns op,sector --format spc", kExitUsage, "leave out --format"},
      {"sim --format csv", kExitUsage, "--format: 'csv'"},
      {"sim --page-size 5000", kExitUsage, "power of two"},
      {"sim --json --csv", kExitUsage, "one of --json and --csv"},
      {"sim --share fair", kExitUsage, "det-par"},
      {"sim --share equal --alpha 4", kExitUsage, "leave out --policy"},
      {"sim --miss-cost 4", kExitUsage, "needs --share or --green"},
      {"sim --pages 16", kExitFailure, "alpha 256 is not below 16 pages"},
      {"sim --pages 4k", kExitFailure, "4096 bytes in pages of 4096"},
      {"sim /no/such/trace", kExitFailure, "/no/such/trace: cannot open"},
      {"sim /", kExitFailure, "/: cannot read"},
      {"advise --cache-size lots", kExitUsage, "--cache-size: 'lots'"},
  };
  for (const auto& [line, exit_code, cause] : cases) {
    const Outcome outcome = Alphafs(line, {loop_});
    EXPECT_EQ(outcome.exit_code, exit_code) << line;
    EXPECT_EQ(outcome.out, "");
    EXPECT_EQ(Count(outcome.err, "\n"), 1) << outcome.err;
    EXPECT_TRUE(Has(outcome.err, {cause}));
  }
  EXPECT_TRUE(Has(Alphafs("sim", {File("bad", "R 1\nR x\n")}).err, {dir_ / "bad:2: the page 'x'"}));
}

TEST_F(SimCommandTest, TheReportHasTwoChartsForEachAlphaAndNeedsNothingElse) {
  Alphafs(
      "sim --generate zipf:pages=500,requests=5000 --policy lru,fifo --pages 16,32,64 "
      "--alpha 1,4 --report",
      {report_});
  const std::string page = test::ReadFile(report_);
  EXPECT_TRUE(Has(page, {"Competitive ratio, α = 4", "Evictions, α = 1", "Cache size k", ">64<"}));
  EXPECT_EQ(Count(page, "<figure>"), 4);
  EXPECT_EQ(Count(page, "<polyline"), 2 * (2 + 3));
  EXPECT_EQ(Count(page, "<tr>"), 1 + 12);
  for (const char* absent : {"<script", "src=", "href=", "url(", "nan", "inf"}) {
    EXPECT_EQ(Count(page, absent), 0) << absent;
  }
}

TEST_F(SimCommandTest, AReportNeverOverwritesATraceAndAFailureToWriteItIsAnError) {
  EXPECT_EQ(Alphafs("sim --report", {loop_, loop_}).exit_code, kExitUsage);
  EXPECT_TRUE(test::ReadFile(loop_).starts_with("W 1\n"));
  const Outcome outcome = Alphafs("sim --report", {dir_ / "no/report.html", loop_});
  EXPECT_EQ(outcome.exit_code, kExitFailure);
  EXPECT_TRUE(Has(outcome.err, {"cannot write", "No such file"}));
}

TEST_F(SimCommandTest, AFileNameStaysTextInEveryForm) {
  const std::string path = File("=<img src=x>&\",\x1b\xff", "R 1\n");
  for (const char* line : {"sim --report", "sim --green --report", "sim --share equal --report"}) {
    EXPECT_EQ(Count(Alphafs(line, {report_, path}).out, "\x1b"), 0);
    EXPECT_TRUE(Has(test::ReadFile(report_), {"=&lt;img src=x&gt;&amp;&quot;,\\x1b\\xff"}));
    EXPECT_EQ(Count(test::ReadFile(report_), "<img"), 0);
  }
  EXPECT_EQ(Json("sim", {path})[0]["trace"], "=<img src=x>&\",\x1b\xef\xbf\xbd");
  EXPECT_TRUE(Has(Alphafs("sim --csv", {path}).out, {"\n\"'=<img src=x>&\"\",\x1b\xff\",4096,"}));
}

TEST_F(SimCommandTest, TenantsComeFromSeveralTracesOrFromOne) {
  const std::string line = "sim --share global,equal,det-par,rand-par --pages 16 --miss-cost 10";
  json apart = Json(line, {File("a", "1\n1\n2\n"), File("b", "1\n")});
  json together = Json(line, {File("both", "R 1:1 t4\nR 2:1 t9\nR 1:1 t4\nR 1:2 t4\n")});
  ASSERT_EQ(apart.size(), 4);
  EXPECT_EQ(apart[0]["makespan"], 21);
  EXPECT_EQ(apart[0]["mean_completion_time"], 15.5);
  for (size_t i = 0; i < 4; ++i) {
    EXPECT_GE(apart[i]["makespan"], apart[i]["makespan_lower_bound"]);
    EXPECT_LE(apart[i]["peak_pages"], 16);
    together[i]["trace"] = "a + b";
  }
  EXPECT_EQ(apart, together);

  const json tenants = Json(line + " --per-tenant", {dir_ / "both"});
  EXPECT_EQ(tenants[1]["tenant"], "t9");
  EXPECT_EQ(tenants[1]["completion_time"], 10);
}

TEST_F(SimCommandTest, TheSharingReportDrawsABandForEachTenantInEachMode) {
  Alphafs(
      "sim --generate repeaters:tenants=4,cycles=2 --share equal,det-par --pages 32,64 --report",
      {report_});
  const std::string page = test::ReadFile(report_);
  EXPECT_EQ(Count(page, "<figcaption>Who holds the cache"), 4);
  EXPECT_EQ(Count(page, "<title>t4</title>"), 4);
  EXPECT_EQ(Count(page, "<title>t5</title>"), 0);
}

TEST_F(SimCommandTest, GreenIsComparedWithTheBestBoxesAndEachFixedSize) {
  const json rows =
      Json("sim --generate loop:pages=12,requests=3000 --green --green-range 4 --pages 32");
  ASSERT_EQ(rows.size(), 5);
  EXPECT_EQ(rows[0]["algorithm"], "rand-green");
  EXPECT_GT(rows[0]["ratio"], 1);
  EXPECT_EQ(rows[1]["ratio"], 1);
  EXPECT_EQ(rows[2]["fixed_pages"], 8);
  EXPECT_EQ(rows[2]["misses"], 3000);
  EXPECT_EQ(rows[3]["misses"], 12);
}

TEST_F(SimCommandTest, AdviceEndsWithTheOptionsAndSaysWhatMoreCacheBuys) {
  const std::string path =
      File("t", Alphafs("sim --generate uniform:pages=100,requests=5000 --dump").out);
  EXPECT_TRUE(Has(Alphafs("advise --cache-size 256K", {path}).out,
                  {"512 KiB in place of 256 KiB would buy 100.0 % fewer evictions",
                   "\nMount with: -o policy=", ",alpha=16,cache_size=256K\n"}));
  EXPECT_TRUE(
      Has(Alphafs("advise", {path}).out, {"would buy nothing", "alpha=256,cache_size=32M"}));
  EXPECT_EQ(Json("advise", {File("big", "# alphafs trace page_size=16384\n1\n")})[0]["alpha"], 64);
  const json rows = Json("advise --alpha 8 --cache-size 1M", {path});
  for (const json& row : rows) EXPECT_EQ(row["recommended"], row["pages"] == 128);
}

}  // namespace
}  // namespace alphafs
