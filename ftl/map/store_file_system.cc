#include "ftl/map/store_file_system.h"

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/map/spares.h"

namespace alphafs {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;
using rocksdb::Slice;

// Tables go to the device in writes of this many blocks.
constexpr size_t kTableWriteBytes = 128 * kMapBlockPayload;

bool IsTableName(absl::string_view name) { return absl::EndsWith(name, ".sst"); }

IOStatus ToIoStatus(const absl::Status& status) {
  if (status.ok()) return IOStatus::OK();
  const std::string message(status.message());
  return ErrnoOf(status) == ENOSPC ? IOStatus::NoSpace(message) : IOStatus::IOError(message);
}

uint64_t SizeOf(const MapStore::File& file) {
  const auto* bytes = std::get_if<std::string>(&file);
  return bytes != nullptr ? bytes->size() : std::get<std::shared_ptr<const Table>>(file)->size();
}

class StoredFileReader final : public rocksdb::FSSequentialFile,
                               public rocksdb::FSRandomAccessFile {
 public:
  StoredFileReader(MapStore& store, std::string name, MapStore::File file)
      : store_(store), name_(std::move(name)), file_(std::move(file)) {}

  IOStatus Read(uint64_t offset, size_t count, const IOOptions& /*options*/, Slice* result,
                char* scratch, IODebugContext* /*debug*/) const override {
    offset = std::min(offset, SizeOf(file_));
    count = std::min<uint64_t>(count, SizeOf(file_) - offset);
    absl::Status status;
    if (const auto* bytes = std::get_if<std::string>(&file_)) {
      bytes->copy(scratch, count, offset);
    } else {
      const Table& table = *std::get<std::shared_ptr<const Table>>(file_);
      status = ReadTableOrTail(store_, name_, table, offset, {scratch, count});
    }
    *result = Slice(scratch, status.ok() ? count : 0);
    return ToIoStatus(status);
  }
  IOStatus Read(size_t count, const IOOptions& options, Slice* result, char* scratch,
                IODebugContext* debug) override {
    IOStatus status = Read(position_, count, options, result, scratch, debug);
    position_ += result->size();
    return status;
  }
  IOStatus Skip(uint64_t count) override {
    position_ += count;
    return IOStatus::OK();
  }

 private:
  MapStore& store_;
  const std::string name_;
  const MapStore::File file_;
  uint64_t position_ = 0;
};

// What it has written shows in the directory once it is synced or closed. RocksDB does either to a
// table only when that is complete.
class StoredFileWriter final : public rocksdb::FSWritableFile {
 public:
  StoredFileWriter(MapStore& store, std::string name, const FileOptions& options)
      : FSWritableFile(options),
        store_(store),
        name_(std::move(name)),
        table_(IsTableName(name_) ? store.NewTable() : nullptr) {}

  using FSWritableFile::Append;
  IOStatus Append(const Slice& bytes, const IOOptions& /*options*/,
                  IODebugContext* /*debug*/) override {
    if (table_ && published_) return IOStatus::IOError("a finished table cannot grow");
    published_ = false;
    buffered_.append(bytes.data(), bytes.size());
    size_ += bytes.size();
    if (table_) WriteToTable(RoundDown(buffered_.size(), kTableWriteBytes));
    return ToIoStatus(failure_);
  }
  IOStatus Flush(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return Publish();
  }
  IOStatus Close(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return Publish();
  }
  uint64_t GetFileSize(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return size_;
  }

 private:
  void WriteToTable(size_t count) {
    if (failure_.ok()) failure_ = table_->Append({buffered_.data(), count});
    buffered_.erase(0, count);
  }

  IOStatus Publish() {
    if (std::exchange(published_, true)) return ToIoStatus(failure_);
    if (table_) WriteToTable(buffered_.size());
    if (!failure_.ok()) return ToIoStatus(failure_);
    store_.WithDirectory([&](MapStore::Directory& directory) {
      directory[name_] = table_ ? MapStore::File(table_) : MapStore::File(buffered_);
    });
    return IOStatus::OK();
  }

  MapStore& store_;
  const std::string name_;
  const std::shared_ptr<Table> table_;  // Null for a small file.
  std::string buffered_;                // All of a small file, or the end of a table.
  uint64_t size_ = 0;
  bool published_ = false;
  absl::Status failure_;
};

class StoreDirectory final : public rocksdb::FSDirectory {
 public:
  IOStatus Fsync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  IOStatus Close(const IOOptions& /*options*/, IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
};

// NOLINTBEGIN(readability-named-parameter): most of RocksDB's parameters mean nothing here.
class StoreFileSystem final : public rocksdb::FileSystem {
 public:
  explicit StoreFileSystem(MapStore& store) : store_(store) {}

  const char* Name() const override { return "alphafs"; }

  IOStatus NewSequentialFile(const std::string& path, const FileOptions&,
                             std::unique_ptr<rocksdb::FSSequentialFile>* result,
                             IODebugContext*) override {
    return WithFile(path, [&](auto& file) {
      *result = std::make_unique<StoredFileReader>(store_, BaseName(path), file);
    });
  }
  IOStatus NewRandomAccessFile(const std::string& path, const FileOptions&,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* result,
                               IODebugContext*) override {
    return WithFile(path, [&](auto& file) {
      *result = std::make_unique<StoredFileReader>(store_, BaseName(path), file);
    });
  }
  IOStatus NewWritableFile(const std::string& path, const FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* result,
                           IODebugContext*) override {
    *result = std::make_unique<StoredFileWriter>(store_, BaseName(path), options);
    return IOStatus::OK();
  }
  IOStatus FileExists(const std::string& path, const IOOptions&, IODebugContext*) override {
    return path == kStoreDirectory || WithFile(path, [](auto&) {}).ok() ? IOStatus::OK()
                                                                        : IOStatus::NotFound();
  }
  IOStatus GetFileSize(const std::string& path, const IOOptions&, uint64_t* size,
                       IODebugContext*) override {
    return WithFile(path, [&](auto& file) { *size = SizeOf(file); });
  }
  IOStatus GetFileModificationTime(const std::string& path, const IOOptions&, uint64_t* time,
                                   IODebugContext*) override {
    return WithFile(path, [&](auto&) { *time = 0; });
  }
  IOStatus GetChildren(const std::string&, const IOOptions&, std::vector<std::string>* names,
                       IODebugContext*) override {
    names->clear();
    store_.WithDirectory([&](const MapStore::Directory& directory) {
      for (const auto& [name, file] : directory) names->push_back(name);
    });
    return IOStatus::OK();
  }
  IOStatus DeleteFile(const std::string& path, const IOOptions&, IODebugContext*) override {
    return store_.WithDirectory([&](MapStore::Directory& directory) {
      directory.erase(TailNameOf(BaseName(path)));
      return directory.erase(BaseName(path)) == 0 ? IOStatus::PathNotFound(path) : IOStatus::OK();
    });
  }
  IOStatus RenameFile(const std::string& from, const std::string& to, const IOOptions&,
                      IODebugContext*) override {
    return store_.WithDirectory([&](MapStore::Directory& directory) {
      auto moved = directory.extract(BaseName(from));
      if (!moved) return IOStatus::PathNotFound(from);
      directory[BaseName(to)] = std::move(moved.mapped());
      return IOStatus::OK();
    });
  }

  // The volume's own lock keeps other processes out.
  IOStatus LockFile(const std::string&, const IOOptions&, rocksdb::FileLock** lock,
                    IODebugContext*) override {
    *lock = &lock_;
    return IOStatus::OK();
  }
  IOStatus UnlockFile(rocksdb::FileLock*, const IOOptions&, IODebugContext*) override { return {}; }

  IOStatus NewDirectory(const std::string&, const IOOptions&,
                        std::unique_ptr<rocksdb::FSDirectory>* result, IODebugContext*) override {
    *result = std::make_unique<StoreDirectory>();
    return IOStatus::OK();
  }
  IOStatus CreateDir(const std::string&, const IOOptions&, IODebugContext*) override { return {}; }
  IOStatus CreateDirIfMissing(const std::string&, const IOOptions&, IODebugContext*) override {
    return {};
  }
  IOStatus DeleteDir(const std::string&, const IOOptions&, IODebugContext*) override { return {}; }
  IOStatus IsDirectory(const std::string& path, const IOOptions&, bool* is_directory,
                       IODebugContext*) override {
    *is_directory = path == kStoreDirectory;
    return IOStatus::OK();
  }
  IOStatus GetAbsolutePath(const std::string& path, const IOOptions&, std::string* absolute,
                           IODebugContext*) override {
    *absolute = path;
    return IOStatus::OK();
  }
  IOStatus GetTestDirectory(const IOOptions&, std::string*, IODebugContext*) override {
    return IOStatus::NotSupported();
  }

 private:
  IOStatus WithFile(const std::string& path, absl::FunctionRef<void(const MapStore::File&)> use) {
    return store_.WithDirectory([&](const MapStore::Directory& directory) {
      const auto found = directory.find(BaseName(path));
      if (found == directory.end()) return IOStatus::PathNotFound(path);
      use(found->second);
      return IOStatus::OK();
    });
  }

  MapStore& store_;
  rocksdb::FileLock lock_;
};
// NOLINTEND(readability-named-parameter)

}  // namespace

std::unique_ptr<rocksdb::Env> NewStoreEnvironment(MapStore& store) {
  return rocksdb::NewCompositeEnv(std::make_shared<StoreFileSystem>(store));
}

// RocksDB also writes a copy of its options and an empty write-ahead log, and needs neither.
absl::Status CommitFiles(MapStore& store) {
  return store.Commit([](MapStore::Directory& directory) {
    const auto current = directory.find("CURRENT");
    const auto* text =
        current == directory.end() ? nullptr : std::get_if<std::string>(&current->second);
    const std::string manifest(text == nullptr ? "" : absl::StripAsciiWhitespace(*text));
    std::erase_if(directory, [&](const auto& file) {
      const std::string& name = file.first;
      return !IsTableName(name) && !IsSpareName(name) && name != "CURRENT" && name != "IDENTITY" &&
             name != manifest;
    });
  });
}

}  // namespace alphafs
