#include "fs/fuse/requester.h"

#include <sys/syscall.h>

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
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

using Words = std::vector<std::string>;

// A thread has to fall asleep before /proc shows its system call. One that has sent a request for
// read-ahead may not do so at all.
constexpr std::chrono::milliseconds kMaxWaitForSleep{100};
constexpr int kLooksWithoutPause = 3;
constexpr std::chrono::microseconds kPauseBetweenLooks{50};

constexpr int64_t kReadingCalls[] = {SYS_read,    SYS_pread64, SYS_readv, SYS_preadv,
                                     SYS_preadv2, SYS_lseek,   SYS_execve};
constexpr int64_t kMovingCalls[] = {SYS_sendfile, SYS_splice, SYS_copy_file_range, SYS_io_submit,
                                    SYS_io_uring_enter};

std::string ProcFile(pid_t thread, absl::string_view name) {
  return ReadWholeFile(absl::StrCat("/proc/", thread, "/", name)).value_or("");
}

Words Split(absl::string_view text) {
  return absl::StrSplit(text, absl::ByAnyChar(" \t\n"), absl::SkipEmpty());
}

// What follows `label` on the line that starts with it.
Words Field(absl::string_view text, absl::string_view label) {
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    if (absl::ConsumePrefix(&line, label)) return Split(line);
  }
  return {};
}

uint64_t Hex(absl::string_view word) {
  uint64_t value = 0;
  return absl::SimpleHexAtoi(word, &value) ? value : 0;
}

// "NUMBER ARGUMENT*6 STACK PC" in a system call, "-1 STACK PC" outside one, or "running".
Words SystemCallOf(pid_t thread) {
  const Clock::time_point until = Clock::now() + kMaxWaitForSleep;
  for (int looks = 1;; ++looks) {
    Words words = Split(ProcFile(thread, "syscall"));
    if (words.size() != 1 || Clock::now() > until) return words;
    if (looks < kLooksWithoutPause) {
      std::this_thread::yield();
    } else {
      AboutToBlock();
      std::this_thread::sleep_for(kPauseBetweenLooks);
    }
  }
}

Errand WriteErrand(pid_t thread, int64_t call, const Words& words) {
  constexpr uint64_t kAtPosition = UINT64_MAX;
  // 32-bit machines split the offset over two arguments, each machine in its own way.
  const bool has_offset =
      sizeof(void*) == 8 && (call == SYS_pwrite64 || call == SYS_pwritev || call == SYS_pwritev2);
  if (!has_offset && call != SYS_write && call != SYS_writev) return {Errand::Kind::kOther};

  const std::string descriptor = ProcFile(thread, absl::StrCat("fdinfo/", Hex(words[1])));
  const Words flags = Field(descriptor, "flags:");
  const Words position = Field(descriptor, "pos:");
  Errand errand{.kind = Errand::Kind::kWriting, .call = absl::StrJoin(words, " ")};
  if (flags.empty() || position.empty() || !absl::SimpleAtoi(position[0], &errand.offset)) {
    return {};
  }
  errand.flags = static_cast<int>(std::strtol(flags[0].c_str(), nullptr, /*base=*/8));
  if (has_offset && Hex(words[4]) != kAtPosition) errand.offset = Hex(words[4]);
  if (call == SYS_write || call == SYS_pwrite64) errand.bytes = Hex(words[3]);
  return errand;
}

// Each line of uid_map has a range of users: its first inside the namespace, outside it, and a
// count.
bool NamespaceIncludes(pid_t thread, uid_t user) {
  const Words words = Split(ProcFile(thread, "uid_map"));
  for (size_t i = 0; i + 2 < words.size(); i += 3) {
    uint64_t first = 0;
    uint64_t count = 0;
    if (absl::SimpleAtoi(words[i + 1], &first) && absl::SimpleAtoi(words[i + 2], &count) &&
        user >= first && user - first < count) {
      return true;
    }
  }
  return false;
}

}  // namespace

Errand ErrandOf(pid_t thread) {
  constexpr size_t kWordsInCall = 9;
  const Words words = SystemCallOf(thread);
  int64_t call = 0;
  if (words.empty()) return {};
  if (!absl::SimpleAtoi(words[0], &call)) return {Errand::Kind::kOther};
  const bool kernel_thread = Hex(words.back()) == 0;
  if (kernel_thread || std::ranges::count(kMovingCalls, call) > 0) return {Errand::Kind::kMoving};
  if (std::ranges::count(kReadingCalls, call) > 0) return {Errand::Kind::kReading};
  if (words.size() != kWordsInCall) return {Errand::Kind::kPageFault};
  return WriteErrand(thread, call, words);
}

bool HasCapability(pid_t thread, uid_t uid, int capability, std::optional<uid_t> owner) {
  const std::string status = ProcFile(thread, "status");
  const Words uids = Field(status, "Uid:");  // The last is the one that files are used as.
  const Words effective = Field(status, "CapEff:");
  // The two users differ where overlayfs lends a thread the rights of whoever mounted it.
  if (uids.empty() || effective.empty() || uids.back() != absl::StrCat(uid)) return uid == 0;
  if ((Hex(effective[0]) >> capability & 1) == 0) return false;
  if (owner && NamespaceIncludes(thread, *owner)) return true;
  const std::string space = LinkTarget(absl::StrCat("/proc/", thread, "/ns/user"));
  return space.empty() ? uid == 0 : space == LinkTarget("/proc/self/ns/user");
}

}  // namespace alphafs
