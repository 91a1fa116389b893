#include "ftl/base/worker.h"

#include <gtest/gtest.h>

#include <atomic>
#include <chrono>

namespace alphafs {
namespace {

using std::chrono::hours;
using std::chrono::microseconds;

// A wake-up that is lost shows as a test that never ends.
void AwaitValue(const std::atomic<int>& value, int wanted) {
  while (value < wanted) std::this_thread::yield();
}

TEST(WorkerTest, RunsOnlyForACause) {
  std::atomic<int> runs = 0;
  {
    Worker worker("test", [&] { return ++runs < 3 ? Clock::now() + microseconds(1) : kNever; });
    worker.WakeWithin(hours(1));
    EXPECT_EQ(runs, 0);
    worker.Wake();
    AwaitValue(runs, 3);
    worker.WakeWithin(hours(1));
  }
  EXPECT_EQ(runs, 3);
}

TEST(WorkerTest, SeesEveryChangeThoughItHasAskedToRunLater) {
  ChangeSignal changes;
  std::atomic<int> made = 0;
  std::atomic<int> seen = 0;
  {
    Worker worker("test", [&] {
      seen = made.load();
      return Clock::now() + hours(1);
    });
    worker.Watch(changes, microseconds(1));
    while (made < 2000) {
      for (int i = 0; i < 2; ++i) {
        ++made;
        changes.Raise();
      }
      AwaitValue(seen, made);
    }
  }
  changes.Raise();  // The worker is gone.
  EXPECT_EQ(seen, 2000);
}

}  // namespace
}  // namespace alphafs
