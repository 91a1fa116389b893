#include "tests/support/sim_directory.h"

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "absl/strings/match.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"

namespace alphafs::test {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using rocksdb::Slice;

constexpr int kMaxJobsToSettle = 100;

std::string NameOf(const std::string& path) { return path.substr(path.rfind('/') + 1); }

// Does `work` under the lock, unless the hook fails the request.
template <typename Work>
IOStatus Request(SimPower& power, SimRequest::Kind kind, Work work) {
  if (const absl::Status status = power.Admit({kind}); !status.ok()) {
    const std::string message(status.message());
    return ErrnoOf(status) == ENOSPC ? IOStatus::NoSpace(message) : IOStatus::IOError(message);
  }
  MutexLock lock(power.mutex());
  return work();
}

}  // namespace

class SimDirectory::Files final : public rocksdb::FileSystem {
 public:
  explicit Files(SimDirectory& directory) : directory_(directory), power_(*directory.power_) {}

  const char* Name() const override { return "SimDirectory"; }

  IOStatus NewSequentialFile(const std::string& path, const FileOptions&,
                             std::unique_ptr<rocksdb::FSSequentialFile>* result,
                             IODebugContext*) override {
    return WithFile(SimRequest::kMapRead, path,
                    [&](const auto& file) { *result = std::make_unique<Reader>(power_, file); });
  }
  IOStatus NewRandomAccessFile(const std::string& path, const FileOptions&,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* result,
                               IODebugContext*) override {
    return WithFile(SimRequest::kMapRead, path,
                    [&](const auto& file) { *result = std::make_unique<Reader>(power_, file); });
  }
  IOStatus NewWritableFile(const std::string& path, const FileOptions&,
                           std::unique_ptr<rocksdb::FSWritableFile>* result,
                           IODebugContext*) override {
    // RocksDB does without this file, which it never reads, and opens several times as fast.
    if (absl::StartsWith(NameOf(path), "OPTIONS")) return IOStatus::NotSupported();
    return Request(power_, SimRequest::kMapWrite, [&] {
      const auto file = std::make_shared<File>();
      Change({.added = NameOf(path), .file = file});
      *result = std::make_unique<Writer>(power_, file);
      return IOStatus::OK();
    });
  }
  IOStatus NewDirectory(const std::string&, const IOOptions&,
                        std::unique_ptr<rocksdb::FSDirectory>* result, IODebugContext*) override {
    *result = std::make_unique<Syncer>(directory_);
    return IOStatus::OK();
  }
  IOStatus DeleteFile(const std::string& path, const IOOptions&, IODebugContext*) override {
    return WithFile(SimRequest::kMapWrite, path,
                    [&](const auto&) { Change({.removed = NameOf(path)}); });
  }
  IOStatus RenameFile(const std::string& from, const std::string& to, const IOOptions&,
                      IODebugContext*) override {
    return WithFile(SimRequest::kMapWrite, from,
                    [&](const auto& file) { Change({NameOf(from), NameOf(to), file}); });
  }
  IOStatus FileExists(const std::string& path, const IOOptions&, IODebugContext*) override {
    MutexLock lock(power_.mutex());
    return directory_.current_.contains(NameOf(path)) ? IOStatus::OK() : IOStatus::NotFound(path);
  }
  IOStatus GetFileSize(const std::string& path, const IOOptions&, uint64_t* size,
                       IODebugContext*) override {
    return WithFile(SimRequest::kMapRead, path,
                    [&](const auto& file) { *size = file->bytes.size(); });
  }
  IOStatus GetChildren(const std::string& path, const IOOptions&, std::vector<std::string>* names,
                       IODebugContext*) override {
    names->clear();
    if (path != kPath && path != std::string(kPath) + "/") return IOStatus::NotFound(path);
    return Request(power_, SimRequest::kMapRead, [&] {
      for (const auto& [name, file] : directory_.current_) names->push_back(name);
      return IOStatus::OK();
    });
  }
  IOStatus GetAbsolutePath(const std::string& path, const IOOptions&, std::string* result,
                           IODebugContext*) override {
    *result = path;
    return IOStatus::OK();
  }
  IOStatus LockFile(const std::string&, const IOOptions&, rocksdb::FileLock** lock,
                    IODebugContext*) override {
    *lock = &lock_;
    return IOStatus::OK();
  }
  IOStatus UnlockFile(rocksdb::FileLock*, const IOOptions&, IODebugContext*) override { return {}; }
  IOStatus CreateDir(const std::string&, const IOOptions&, IODebugContext*) override { return {}; }
  IOStatus CreateDirIfMissing(const std::string&, const IOOptions&, IODebugContext*) override {
    return {};
  }
  IOStatus DeleteDir(const std::string&, const IOOptions&, IODebugContext*) override {
    return IOStatus::NotSupported();
  }
  IOStatus GetFileModificationTime(const std::string&, const IOOptions&, uint64_t*,
                                   IODebugContext*) override {
    return IOStatus::NotSupported();
  }
  IOStatus GetTestDirectory(const IOOptions&, std::string*, IODebugContext*) override {
    return IOStatus::NotSupported();
  }
  IOStatus IsDirectory(const std::string&, const IOOptions&, bool*, IODebugContext*) override {
    return IOStatus::NotSupported();
  }

 private:
  class Reader final : public rocksdb::FSSequentialFile, public rocksdb::FSRandomAccessFile {
   public:
    Reader(SimPower& power, std::shared_ptr<File> file) : power_(power), file_(std::move(file)) {}

    IOStatus Read(uint64_t offset, size_t count, const IOOptions&, Slice* result, char* scratch,
                  IODebugContext*) const override {
      *result = {};
      return Request(power_, SimRequest::kMapRead, [&] {
        const std::string& bytes = file_->bytes;
        *result = {scratch, bytes.copy(scratch, count, std::min<uint64_t>(offset, bytes.size()))};
        return IOStatus::OK();
      });
    }
    IOStatus Read(size_t count, const IOOptions& options, Slice* result, char* scratch,
                  IODebugContext* context) override {
      IOStatus status = Read(position_, count, options, result, scratch, context);
      position_ += result->size();
      return status;
    }
    IOStatus Skip(uint64_t count) override {
      position_ += count;
      return {};
    }

   private:
    SimPower& power_;
    const std::shared_ptr<File> file_;
    uint64_t position_ = 0;
  };

  class Writer final : public rocksdb::FSWritableFile {
   public:
    Writer(SimPower& power, std::shared_ptr<File> file) : power_(power), file_(std::move(file)) {}

    using FSWritableFile::Append;
    IOStatus Append(const Slice& bytes, const IOOptions&, IODebugContext*) override {
      return Request(power_, SimRequest::kMapWrite, [&] {
        file_->bytes.append(bytes.data(), bytes.size());
        return IOStatus::OK();
      });
    }
    IOStatus Sync(const IOOptions&, IODebugContext*) override {
      return Request(power_, SimRequest::kMapSync, [&] {
        file_->synced = file_->bytes.size();
        return IOStatus::OK();
      });
    }
    IOStatus Flush(const IOOptions&, IODebugContext*) override { return {}; }
    IOStatus Close(const IOOptions&, IODebugContext*) override { return {}; }
    uint64_t GetFileSize(const IOOptions&, IODebugContext*) override { return file_->bytes.size(); }

   private:
    SimPower& power_;
    const std::shared_ptr<File> file_;
  };

  class Syncer final : public rocksdb::FSDirectory {
   public:
    explicit Syncer(SimDirectory& directory) : directory_(directory) {}

    IOStatus Fsync(const IOOptions&, IODebugContext*) override {
      return Request(*directory_.power_, SimRequest::kMapSync, [&] {
        directory_.durable_ = directory_.current_;
        directory_.unsynced_.clear();
        return IOStatus::OK();
      });
    }

   private:
    SimDirectory& directory_;
  };

  template <typename Work>
  IOStatus WithFile(SimRequest::Kind kind, const std::string& path, Work work) {
    return Request(power_, kind, [&] {
      const auto found = directory_.current_.find(NameOf(path));
      if (found == directory_.current_.end()) return IOStatus::PathNotFound(path);
      work(found->second);
      return IOStatus::OK();
    });
  }

  void Change(NameChange change) {
    change.ApplyTo(directory_.current_);
    directory_.unsynced_.push_back(std::move(change));
  }

  SimDirectory& directory_;
  SimPower& power_;
  rocksdb::FileLock lock_;
};

// Flushes run in RocksDB's own threads, since their caller waits for them inside RocksDB.
class SimDirectory::Environment final : public rocksdb::EnvWrapper {
 public:
  using EnvWrapper::EnvWrapper;
  ~Environment() override { Settle(); }

  void Schedule(void (*run)(void*), void* argument, Priority priority, void* tag,
                void (*cancel)(void*)) override {
    MutexLock lock(mutex_);
    const Job job{this, run, cancel, argument, tag};
    if (hold_ && priority != HIGH) return held_.push_back(job);
    ++running_;
    target()->Schedule(RunInPool, new Job(job), priority);
  }

  int UnSchedule(void* tag, Priority priority) override {
    MutexLock lock(mutex_);
    if (priority != LOW) return 0;
    return std::erase_if(held_, [&](const Job& job) {
      if (job.tag == tag && job.cancel != nullptr) job.cancel(job.argument);
      return job.tag == tag;
    });
  }

  // RocksDB would rest for a second after each error.
  void SleepForMicroseconds(int /*microseconds*/) override {}

  void Hold() {
    MutexLock lock(mutex_);
    hold_ = true;
  }

  void Settle() {
    MutexLock lock(mutex_);
    for (int left = kMaxJobsToSettle;; --left) {
      while (running_ > 0) idle_.Wait(lock);
      if (held_.empty()) return;
      ALPHAFS_CHECK(left > 0);  // A job that fails must not schedule itself again for ever.
      const Job job = held_.front();
      held_.pop_front();
      MutexUnlock unlock(mutex_, lock);
      job.run(job.argument);
    }
  }

 private:
  struct Job {
    Environment* owner;
    void (*run)(void*);
    void (*cancel)(void*);
    void* argument;
    void* tag;
  };

  static void RunInPool(void* argument) {
    const std::unique_ptr<Job> job(static_cast<Job*>(argument));
    job->run(job->argument);
    MutexLock lock(job->owner->mutex_);
    --job->owner->running_;
    job->owner->idle_.NotifyAll();
  }

  Mutex mutex_;
  CondVar idle_;
  bool hold_ ABSL_GUARDED_BY(mutex_) = false;
  int running_ ABSL_GUARDED_BY(mutex_) = 0;
  std::deque<Job> held_ ABSL_GUARDED_BY(mutex_);
};

void SimDirectory::NameChange::ApplyTo(Names& names) const {
  names.erase(removed);
  if (!added.empty()) names[added] = file;
}

SimDirectory::SimDirectory(std::shared_ptr<SimPower> power)
    : power_(std::move(power)),
      files_(rocksdb::NewCompositeEnv(std::make_shared<Files>(*this))),
      environment_(std::make_unique<Environment>(files_.get())) {}

SimDirectory::~SimDirectory() = default;

rocksdb::Env* SimDirectory::env() const { return environment_.get(); }
void SimDirectory::HoldCompactions() { environment_->Hold(); }
void SimDirectory::Settle() { environment_->Settle(); }

SimDirectory::Contents SimDirectory::Peek() const {
  MutexLock lock(power_->mutex());
  Contents contents;
  for (const auto& [name, file] : current_) contents[name] = file->bytes;
  return contents;
}

void SimDirectory::Poke(const Contents& contents) {
  MutexLock lock(power_->mutex());
  std::erase_if(current_, [&](const auto& entry) { return !contents.contains(entry.first); });
  for (const auto& [name, bytes] : contents) {
    std::shared_ptr<File>& file = current_[name];
    if (!file) file = std::make_shared<File>();
    *file = {bytes, bytes.size()};
  }
  durable_ = current_;
  unsynced_.clear();
}

void SimDirectory::CopyFrom(const SimDirectory& other) {
  std::map<const File*, std::shared_ptr<File>> copies;
  const auto own = [&](std::shared_ptr<File>& file) {
    std::shared_ptr<File>& copy = copies[file.get()];
    if (file && !copy) copy = std::make_shared<File>(*file);
    file = copy;
  };
  for (auto& [name, file] : current_ = other.current_) own(file);
  for (auto& [name, file] : durable_ = other.durable_) own(file);
  for (NameChange& change : unsynced_ = other.unsynced_) own(change.file);
}

void SimDirectory::LosePower(Dice& dice) {
  const int kept_percent = dice.OneOf({0, 50, 85, 100});
  for (const NameChange& change : unsynced_) {
    const bool made_and_synced = change.removed.empty() && change.file->synced > 0;
    if (made_and_synced || dice.Percent(kept_percent)) change.ApplyTo(durable_);
  }
  unsynced_.clear();
  current_ = durable_;
  for (const auto& [name, file] : current_) {
    std::string& bytes = file->bytes;
    if (file->synced < bytes.size() && !dice.Percent(kept_percent)) {
      const size_t torn_at = RoundDown(dice.Between(file->synced, bytes.size()), kSectorSize);
      if (dice.Percent(50)) bytes.resize(std::max(file->synced, torn_at));
      for (size_t at = file->synced; at < bytes.size(); at = RoundUp(at + 1, kSectorSize)) {
        const auto sector = absl::MakeSpan(bytes).subspan(at, kSectorSize - at % kSectorSize);
        if (dice.Percent(25)) dice.Fill(sector);
        if (dice.Percent(25)) std::ranges::fill(sector, '\0');
      }
    }
    file->synced = bytes.size();
  }
}

}  // namespace alphafs::test
