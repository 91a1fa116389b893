#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "fs/control/trace_file.h"
#include "fs/control/trace_recorder.h"
#include "tests/fs/control/files.h"
#include "tests/support/status_macros.h"
#include "tests/support/temp_dir.h"

namespace alphafs {
namespace {

class Trace : public testing::Test {
 protected:
  Trace() {
    mkdir(paths_.volume.c_str(), 0755);
    mkdir(paths_.mountpoint.c_str(), 0755);
  }

  UniqueFd Create() { return CreateTraceFile(path_, paths_).value(); }

  testing::AssertionResult IsRefused(const std::string& name, absl::string_view cause) {
    const absl::Status status = CreateTraceFile(dir_ / name, paths_).status();
    return testing::AssertionResult(absl::StrContains(status.message(), cause)) << status;
  }

  test::TempDir dir_;
  const MountPaths paths_ = {dir_ / "volume", dir_ / "mnt"};
  const std::string path_ = dir_ / "mnt.trace";
  TraceCounters counters_;
};

TEST_F(Trace, FlushAndDestructionEachCompleteTheFile) {
  const std::string start = "# alphafs trace page_size=8192\nR 2:17 t1\nW 3:0 t0\n";
  {
    TraceRecorder recorder(Create(), 8192, counters_);
    recorder.OnRequest(TenantId{1}, {Ino{2}, 17}, Access::kRead);
    recorder.OnRequest(TenantId{}, {Ino{3}, 0}, Access::kWrite);
    ASSERT_OK(recorder.Flush());
    EXPECT_EQ(test::Slurp(path_), start);
    recorder.OnForget({Ino{2}, 5});
  }
  EXPECT_EQ(test::Slurp(path_), start + "D 2:5 18446744073709551615\n");
  EXPECT_EQ(counters_.recorded, 3);
  EXPECT_EQ(counters_.dropped, 0);
}

TEST_F(Trace, EveryRequestIsRecordedInOrderOrCountedAsDropped) {
  constexpr uint64_t kRequests = 500000;
  {
    TraceRecorder recorder(Create(), 4096, counters_, 16);
    for (uint64_t i = 1; i <= kRequests; ++i) recorder.OnRequest({}, {Ino{1}, i}, Access::kRead);
  }
  uint64_t recorded = 0;
  uint64_t dropped = 0;
  uint64_t previous = 0;
  for (absl::string_view line : absl::StrSplit(test::Slurp(path_), '\n')) {
    uint64_t number = 0;
    if (absl::ConsumePrefix(&line, "# dropped ") && absl::SimpleAtoi(line, &number)) {
      dropped += number;
    } else if (absl::ConsumePrefix(&line, "R 1:") && absl::ConsumeSuffix(&line, " t0") &&
               absl::SimpleAtoi(line, &number)) {
      ASSERT_GT(number, previous);
      previous = number;
      ++recorded;
    }
  }
  EXPECT_GT(dropped, 0);
  EXPECT_EQ(recorded + dropped, kRequests);
  EXPECT_EQ(counters_.recorded, recorded);
  EXPECT_EQ(counters_.dropped, dropped);
}

TEST_F(Trace, AFullDiskIsReportedAndItsRequestsCountAsDropped) {
  TraceRecorder recorder(UniqueFd(open("/dev/full", O_WRONLY)), 4096, counters_);
  recorder.OnRequest({}, {Ino{1}, 1}, Access::kRead);
  EXPECT_ERRNO(recorder.Flush(), ENOSPC);
  EXPECT_EQ(counters_.recorded, 0);
  EXPECT_EQ(counters_.dropped, 1);
}

TEST_F(Trace, TheMountAndTheVolumeAreRefusedUnderAnyName) {
  ASSERT_EQ(symlink("mnt", (dir_ / "link").c_str()), 0);
  ASSERT_EQ(symlink("mnt/new", (dir_ / "dangling").c_str()), 0);
  EXPECT_TRUE(IsRefused("mnt/t", "inside the mount"));
  EXPECT_TRUE(IsRefused("link/t", "inside the mount"));
  EXPECT_TRUE(IsRefused("volume/../mnt/a", "inside the mount"));
  EXPECT_TRUE(IsRefused("dangling", "not a regular file"));
  EXPECT_TRUE(IsRefused("volume/t", "inside the volume"));
  EXPECT_TRUE(IsRefused(".", "not a regular file"));
  EXPECT_TRUE(IsRefused("missing/t", "No such file"));
}

TEST_F(Trace, OnlyAFinishedTraceIsOverwritten) {
  std::ofstream(dir_ / "data") << "precious";
  EXPECT_TRUE(IsRefused("data", "other than a trace"));
  EXPECT_EQ(test::Slurp(dir_ / "data"), "precious");
  {
    const TraceRecorder recorder(Create(), 4096, counters_);
    EXPECT_TRUE(IsRefused("mnt.trace", "being recorded"));
    EXPECT_NE(test::Slurp(path_), "");
  }
  Create();
  EXPECT_EQ(test::Slurp(path_), "");
}

}  // namespace
}  // namespace alphafs
