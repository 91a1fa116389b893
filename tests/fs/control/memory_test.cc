// The limit that the machine sets, and the defaults that follow from it.
#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>

#include "absl/strings/str_cat.h"
#include "fs/control/control_request.h"
#include "fs/control/memory_budget.h"
#include "fs/control/memory_limit.h"
#include "fs/control/options.h"
#include "ftl/base/machine_memory.h"
#include "tests/support/temp_dir.h"
#include "tests/support/tree.h"

namespace alphafs {
namespace {

class MemoryLimitTest : public testing::Test {
 protected:
  void Put(const std::string& path, const std::string& text) const {
    std::filesystem::create_directories(std::filesystem::path(dir_ / path).parent_path());
    std::ofstream(dir_ / path) << text << "\n";
  }
  void PutMiB(const std::string& path, uint64_t mib) const { Put(path, absl::StrCat(mib * kMiB)); }
  uint64_t LimitInMiB() const { return ReadMemoryLimit(dir_ / ".") / kMiB; }

  const test::TempDir dir_;
};

TEST_F(MemoryLimitTest, WithoutGroupsItIsTheMachinesMemory) {
  EXPECT_EQ(LimitInMiB(), MachineMemory() / kMiB);
  Put("proc/meminfo", "MemTotal:         204800 kB\nMemFree:            1024 kB");
  EXPECT_EQ(LimitInMiB(), 200);
  Put("proc/self/cgroup", "nonsense\n0::relative\n0::/a");
  Put("proc/self/mountinfo", "nonsense");
  EXPECT_EQ(LimitInMiB(), 200);
}

TEST_F(MemoryLimitTest, InVersion2TheTightestAncestorCounts) {
  Put("proc/meminfo", "MemTotal: 204800 kB");
  Put("proc/self/cgroup", "0::/a/b:c/d");
  Put("proc/self/mountinfo", "30 20 0:26 / /cg\\0402 rw - cgroup2 cgroup2 rw");
  Put("cg 2/a/b:c/d/memory.max", "max");
  PutMiB("cg 2/a/b:c/memory.max", 300);
  PutMiB("cg 2/a/other/memory.max", 10);
  EXPECT_EQ(LimitInMiB(), 200);
  PutMiB("cg 2/a/memory.max", 150);
  EXPECT_EQ(LimitInMiB(), 150);
  PutMiB("cg 2/a/b:c/d/memory.high", 120);
  EXPECT_EQ(LimitInMiB(), 120);
  PutMiB("cg 2/memory.max", 100);  // A container sees its own group as the root.
  EXPECT_EQ(LimitInMiB(), 100);
}

TEST_F(MemoryLimitTest, InVersion1AMountMayShowOnlyAPartOfTheTree) {
  Put("proc/self/cgroup", "5:pids:/docker/x/small\n4:cpu,memory:/docker/x/app\n0::/");
  Put("proc/self/mountinfo",
      "30 20 0:26 /docker/x /cg/memory rw - cgroup cgroup rw,cpu,memory\n"
      "31 20 0:26 /docker/xy /cg/other rw - cgroup cgroup rw,cpu,memory");
  Put("cg/memory/app/memory.limit_in_bytes", "9223372036854771712");
  PutMiB("cg/memory/small/memory.limit_in_bytes", 10);
  PutMiB("cg/other/memory.limit_in_bytes", 10);
  PutMiB("cg/memory/memory.limit_in_bytes", 150);
  EXPECT_EQ(LimitInMiB(), 150);
  Put("cg/memory/app/memory.stat", absl::StrCat("rss 0\nhierarchical_memory_limit ", 90 * kMiB));
  EXPECT_EQ(LimitInMiB(), 90);
}

std::vector<uint64_t> SharesOf(const MemoryBudget& budget) {
  const FtlMemory& ftl = budget.ftl;
  return {
      budget.cache_bytes,    budget.other_bytes,      ftl.patched_bytes,     ftl.patch_window_bytes,
      ftl.chunk_cache_bytes, ftl.changed_chunk_bytes, ftl.changed_key_bytes, ftl.table_cache_bytes,
      ftl.queued_bytes,      ftl.idle_buffer_bytes,   ftl.victim_bytes,      budget.read_ahead_jobs,
      budget.unlogged_times, budget.request_threads,  budget.request_bytes,  budget.trace_events};
}

TEST(MemoryBudgetTest, NoShareShrinksAsMemoryGrowsAndPlentyKeepsTheDefaults) {
  std::vector<uint64_t> before(SharesOf({}).size(), 1);
  for (uint64_t limit = 0; limit <= 3 * kGiB; limit += 8 * kMiB) {
    const std::vector<uint64_t> shares = SharesOf(MemoryBudget::For(limit));
    for (size_t i = 0; i < shares.size(); ++i) EXPECT_GE(shares[i], before[i]) << i << " " << limit;
    before = shares;
  }
  EXPECT_EQ(before, SharesOf({}));
  EXPECT_EQ(SharesOf(MemoryBudget::For(UINT64_MAX)), SharesOf({}));
}

TEST(MemoryBudgetTest, AMachineOf512MiBGivesTheDaemonUnder80) {
  const MemoryBudget budget = MemoryBudget::For(512 * kMiB);
  EXPECT_LT(budget.TotalWith(budget.cache_bytes), 80 * kMiB);
}

uint64_t CacheMiB(const std::string& list, uint32_t page_size = 4096) {
  MountOptions options = test::Must(ParseMountOptions(list));
  SettleOptions(options, page_size);
  const uint64_t pages = test::Must(ToTuning(options, page_size)).cache.pager.cache.pages;
  EXPECT_EQ(options.cache_size, pages * page_size);
  return pages * page_size / kMiB;
}

TEST(MemoryBudgetTest, TheDefaultCacheFollowsTheMachineAndOptionsWin) {
  EXPECT_EQ(CacheMiB("machine_memory=8G"), 256);
  EXPECT_EQ(CacheMiB("machine_memory=512M"), 8);
  EXPECT_EQ(CacheMiB("machine_memory=427M"), 8);
  EXPECT_EQ(CacheMiB("machine_memory=16M", 128 * kKiB), 4);
  EXPECT_EQ(CacheMiB("cache_size=100M,machine_memory=512M"), 100);
  // An α that fits the largest default fits on every machine.
  EXPECT_EQ(CacheMiB("machine_memory=512M,alpha=8192"), 128);
  EXPECT_EQ(CacheMiB("machine_memory=512M,alpha=65535"), 256);
}

TEST(MemoryBudgetTest, OnlyADefaultCacheGrowsWithTheAlphaOfALiveMount) {
  const auto set_alpha = [](const std::string& list) {
    MountOptions options = test::Must(ParseMountOptions(list));
    SettleOptions(options, 4096);
    return ParseControlRequest("alpha=4096", options, 4096);
  };
  EXPECT_EQ(test::Must(set_alpha("machine_memory=512M")).options.cache_size, 64 * kMiB);
  EXPECT_EQ(test::Must(set_alpha("machine_memory=8G")).options.cache_size, 256 * kMiB);
  EXPECT_FALSE(set_alpha("machine_memory=512M,cache_size=13M").ok());
}

}  // namespace
}  // namespace alphafs
