#include "fs/fuse/requester.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "ftl/base/mutex.h"
#include "ftl/base/uid_map.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

using Words = std::vector<std::string>;

// A thread has to fall asleep before /proc shows its system call. One that has sent a request for
// read-ahead may not do so at all.
constexpr std::chrono::milliseconds kMaxWaitForSleep{100};
constexpr int kReadsWithoutPause = 3;
constexpr std::chrono::microseconds kPauseBetweenReads{50};

constexpr int64_t kReadingCalls[] = {SYS_read,    SYS_pread64, SYS_readv, SYS_preadv,
                                     SYS_preadv2, SYS_lseek,   SYS_execve};
constexpr int64_t kReadingOrWritingCalls[] = {SYS_sendfile, SYS_splice, SYS_copy_file_range,
                                              SYS_io_submit, SYS_io_uring_enter};

std::string ReadProcFile(pid_t thread, absl::string_view name) {
  return ReadWholeFile(absl::StrCat("/proc/", thread, "/", name)).value_or("");
}

Words SplitWords(absl::string_view text) {
  return absl::StrSplit(text, absl::ByAnyChar(" \t\n"), absl::SkipEmpty());
}

// What follows `label` on the line that starts with it.
Words ProcField(absl::string_view text, absl::string_view label) {
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    if (absl::ConsumePrefix(&line, label)) return SplitWords(line);
  }
  return {};
}

uint64_t ParseHex(absl::string_view word) {
  uint64_t value = 0;
  return absl::SimpleHexAtoi(word, &value) ? value : 0;
}

// The words of /proc/THREAD/syscall: "NUMBER ARGUMENT*6 STACK PC" in a system call, "-1 STACK PC"
// outside one, or "running" if the thread does not fall asleep in time.
Words SystemCallOf(pid_t thread) {
  const Clock::time_point until = Clock::now() + kMaxWaitForSleep;
  for (int reads = 1;; ++reads) {
    Words words = SplitWords(ReadProcFile(thread, "syscall"));
    if (words.size() != 1 || Clock::now() > until) return words;
    if (reads < kReadsWithoutPause) {
      std::this_thread::yield();
    } else {
      AboutToBlock();
      std::this_thread::sleep_for(kPauseBetweenReads);
    }
  }
}

ThreadActivity WriteActivity(pid_t thread, int64_t call, const Words& words) {
  constexpr uint64_t kAtPosition = UINT64_MAX;
  // 32-bit machines split the offset over two arguments, each machine in its own way.
  const bool has_offset =
      sizeof(void*) == 8 && (call == SYS_pwrite64 || call == SYS_pwritev || call == SYS_pwritev2);
  if (!has_offset && call != SYS_write && call != SYS_writev) return {ThreadActivity::Kind::kOther};

  const std::string descriptor = ReadProcFile(thread, absl::StrCat("fdinfo/", ParseHex(words[1])));
  const Words flags = ProcField(descriptor, "flags:");
  const Words position = ProcField(descriptor, "pos:");
  ThreadActivity activity{.kind = ThreadActivity::Kind::kWriting,
                          .call = absl::StrJoin(words, " ")};
  if (flags.empty() || position.empty() || !absl::SimpleAtoi(position[0], &activity.offset)) {
    return {};
  }
  activity.flags = static_cast<int>(std::strtol(flags[0].c_str(), nullptr, /*base=*/8));
  if (has_offset && ParseHex(words[4]) != kAtPosition) activity.offset = ParseHex(words[4]);
  if (call == SYS_write || call == SYS_pwrite64) activity.bytes = ParseHex(words[3]);
  return activity;
}

// Whether the thread's user namespace maps `user`, which is an ID as the daemon sees it.
bool NamespaceIncludes(pid_t thread, uid_t user) {
  const std::optional<UidMap> map = UidMap::Read(absl::StrCat("/proc/", thread));
  return map && map->MapsOutside(user);
}

}  // namespace

ThreadActivity ActivityOf(pid_t thread) {
  constexpr size_t kWordsInCall = 9;
  const Words words = SystemCallOf(thread);
  int64_t call = 0;
  if (words.empty()) return {};
  if (!absl::SimpleAtoi(words[0], &call)) return {ThreadActivity::Kind::kOther};
  const bool kernel_thread = ParseHex(words.back()) == 0;
  if (kernel_thread || std::ranges::count(kReadingOrWritingCalls, call) > 0)
    return {ThreadActivity::Kind::kReadingOrWriting};
  if (std::ranges::count(kReadingCalls, call) > 0) return {ThreadActivity::Kind::kReading};
  if (words.size() != kWordsInCall) return {ThreadActivity::Kind::kPageFault};
  return WriteActivity(thread, call, words);
}

std::optional<int64_t> SystemCallNumberOf(pid_t thread) {
  const Words words = SystemCallOf(thread);
  int64_t call = 0;
  return !words.empty() && absl::SimpleAtoi(words[0], &call) ? std::optional(call) : std::nullopt;
}

bool IsDaemonThread(pid_t thread) { return syscall(SYS_tgkill, getpid(), thread, 0) == 0; }

bool HasCapability(pid_t thread, uid_t uid, int capability, std::optional<uid_t> owner) {
  const std::string status = ReadProcFile(thread, "status");
  const Words uids = ProcField(status, "Uid:");  // The last is the filesystem user ID.
  const Words effective = ProcField(status, "CapEff:");
  // The thread's user differs from the request's where overlayfs lends the thread the credentials
  // of the user who mounted the overlay.
  if (uids.empty() || effective.empty() || uids.back() != absl::StrCat(uid)) return uid == 0;
  if ((ParseHex(effective[0]) >> capability & 1) == 0) return false;
  if (owner && NamespaceIncludes(thread, *owner)) return true;
  const std::string user_namespace = LinkTarget(absl::StrCat("/proc/", thread, "/ns/user"));
  return user_namespace.empty() ? uid == 0 : user_namespace == LinkTarget("/proc/self/ns/user");
}

}  // namespace alphafs
