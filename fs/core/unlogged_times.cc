#include "fs/core/unlogged_times.h"

#include "fs/core/timestamps.h"

namespace alphafs {
namespace {

bool SameTime(const std::optional<timespec>& a, const std::optional<timespec>& b) {
  return a && b && !Before(*a, *b) && !Before(*b, *a);
}

}  // namespace

UnloggedTimes::Times& UnloggedTimes::FindOrAdd(Ino ino) {
  const auto [found, added] = times_.try_emplace(ino);
  if (added) additions_.Raise();
  return found->second;
}

void UnloggedTimes::SetAtime(Ino ino, const timespec& time) {
  MutexLock lock(mutex_);
  FindOrAdd(ino).atime = time;
}

void UnloggedTimes::SetMtimeToNow(Ino ino) {
  MutexLock lock(mutex_);
  FindOrAdd(ino).mtime = Now();
}

UnloggedTimes::Times UnloggedTimes::Of(Ino ino) const {
  MutexLock lock(mutex_);
  const auto found = times_.find(ino);
  return found == times_.end() ? Times{} : found->second;
}

bool UnloggedTimes::Has(Ino ino) const {
  MutexLock lock(mutex_);
  return times_.contains(ino);
}

std::vector<Ino> UnloggedTimes::Inodes() const {
  MutexLock lock(mutex_);
  std::vector<Ino> inodes;
  inodes.reserve(times_.size());
  for (const auto& [ino, times] : times_) inodes.push_back(ino);
  return inodes;
}

size_t UnloggedTimes::size() const {
  MutexLock lock(mutex_);
  return times_.size();
}

void UnloggedTimes::NoteLogged(Ino ino, const Times& logged) {
  MutexLock lock(mutex_);
  const auto found = times_.find(ino);
  if (found == times_.end()) return;
  Times& times = found->second;
  if (SameTime(times.mtime, logged.mtime)) times.mtime.reset();
  if (SameTime(times.atime, logged.atime)) times.atime.reset();
  if (!times.mtime && !times.atime) times_.erase(found);
}

void UnloggedTimes::NoteErased(Ino ino) {
  MutexLock lock(mutex_);
  times_.erase(ino);
}

}  // namespace alphafs
