#include "fs/core/inode_usage.h"

#include <utility>

#include "ftl/base/check.h"

namespace alphafs {

void InodeUsage::AddReference(Ino ino) {
  MutexLock lock(mutex_);
  references_.Add(ino);
}

void InodeUsage::RemoveReferences(Ino ino, uint64_t references) {
  MutexLock lock(mutex_);
  references_.Remove(ino, references);
}

OpenFile& InodeUsage::Open(Ino ino, PageCache::File cached) {
  MutexLock lock(mutex_);
  Opened& opened = open_[ino];
  if (opened.count++ == 0) opened.file = std::make_unique<OpenFile>(ino, std::move(cached));
  return *opened.file;
}

bool InodeUsage::Close(OpenFile& file) {
  MutexLock lock(mutex_);
  const auto opened = open_.find(file.ino);
  ALPHAFS_CHECK(opened != open_.end());
  if (--opened->second.count > 0) return false;
  open_.erase(opened);
  return true;
}

size_t InodeUsage::open_files() const {
  MutexLock lock(mutex_);
  return open_.size();
}

void InodeUsage::MarkEmptied(Ino ino) {
  MutexLock lock(mutex_);
  emptied_.insert(ino);
}

void InodeUsage::ClearEmptied(Ino ino) {
  MutexLock lock(mutex_);
  emptied_.erase(ino);
}

bool InodeUsage::WasEmptied(Ino ino) const {
  MutexLock lock(mutex_);
  return emptied_.contains(ino);
}

bool InodeUsage::AnyOpenFileWasEmptied() const {
  MutexLock lock(mutex_);
  if (emptied_.empty()) return false;
  for (const auto& [ino, opened] : open_) {
    if (emptied_.contains(ino)) return true;
  }
  return false;
}

void InodeUsage::NoteChanged(Ino ino, bool is_orphan) {
  MutexLock lock(mutex_);
  if (const auto opened = open_.find(ino); opened != open_.end()) {
    opened->second.file->ResetHints();
  }
  if (is_orphan) {
    orphans_.insert(ino);
  } else {
    orphans_.erase(ino);
  }
}

void InodeUsage::NoteErased(Ino ino) {
  MutexLock lock(mutex_);
  orphans_.erase(ino);
}

bool InodeUsage::has_orphans() const {
  MutexLock lock(mutex_);
  return !orphans_.empty();
}

bool InodeUsage::BeginRemovalIfUnused(Ino ino) {
  MutexLock lock(mutex_);
  if (references_.Has(ino) || open_.contains(ino)) return false;
  emptied_.erase(ino);
  return orphans_.contains(ino) && being_removed_.insert(ino).second;
}

void InodeUsage::EndRemoval(Ino ino) {
  MutexLock lock(mutex_);
  being_removed_.erase(ino);
  removal_ended_.NotifyAll();
}

bool InodeUsage::AwaitRemovals() {
  MutexLock lock(mutex_);
  const absl::btree_set<Ino> under_way = being_removed_;
  for (const Ino ino : under_way) {
    while (being_removed_.contains(ino)) removal_ended_.Wait(lock);
  }
  return !under_way.empty();
}

}  // namespace alphafs
