// The ceiling: a FUSE daemon that only copies to RAM, so its speed is the price of FUSE itself.
//
// It serves one flat directory whose files are never removed. It leaves out every operation that
// the kernel stops sending after one ENOSYS (flush, xattrs), except fsync, which a real filesystem
// cannot refuse.
//
// Usage: ceiling MOUNTPOINT
#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <deque>
#include <string>

#include "ftl/base/mutex.h"

namespace alphafs {
namespace {

constexpr size_t kMaxFileBytes = size_t{16} << 30;
constexpr unsigned kMaxWriteBytes = 1U << 20;
constexpr double kCacheSeconds = 86400;
constexpr fuse_ino_t kFirstFile = FUSE_ROOT_ID + 1;

// One reservation of address space, so that reads and writes need no lookup and no lock.
struct File {
  std::string name;
  char* bytes = nullptr;
  std::atomic<size_t> size = 0;
};

// The files, by name and by inode number. Thread-safe; a File never moves.
class Directory {
 public:
  // 0 if there is no such file.
  fuse_ino_t Find(const char* name) {
    MutexLock lock(mutex_);
    const auto found = std::ranges::find(files_, name, &File::name);
    return found == files_.end() ? 0 : kFirstFile + (found - files_.begin());
  }

  // 0 if address space has run out.
  fuse_ino_t Add(const char* name) {
    void* bytes = mmap(nullptr, kMaxFileBytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (bytes == MAP_FAILED) return 0;
    madvise(bytes, kMaxFileBytes, MADV_HUGEPAGE);
    MutexLock lock(mutex_);
    files_.emplace_back(name, static_cast<char*>(bytes));
    return kFirstFile + files_.size() - 1;
  }

  File& At(fuse_ino_t inode) {
    MutexLock lock(mutex_);
    return files_[inode - kFirstFile];
  }

 private:
  Mutex mutex_;
  std::deque<File> files_ ABSL_GUARDED_BY(mutex_);
};

Directory& Root(fuse_req_t request) { return *static_cast<Directory*>(fuse_req_userdata(request)); }

fuse_entry_param Describe(fuse_req_t request, fuse_ino_t inode) {
  fuse_entry_param entry = {
      .ino = inode, .attr_timeout = kCacheSeconds, .entry_timeout = kCacheSeconds};
  entry.attr.st_ino = inode;
  entry.attr.st_nlink = 1;
  entry.attr.st_uid = getuid();
  entry.attr.st_gid = getgid();
  entry.attr.st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0755 : S_IFREG | 0644;
  if (inode >= kFirstFile) entry.attr.st_size = static_cast<off_t>(Root(request).At(inode).size);
  return entry;
}

void Init(void* /*root*/, fuse_conn_info* connection) {
  connection->max_write = kMaxWriteBytes;
  connection->want &= ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ATOMIC_O_TRUNC);
}

void Lookup(fuse_req_t request, fuse_ino_t /*parent*/, const char* name) {
  const fuse_entry_param entry = Describe(request, Root(request).Find(name));
  fuse_reply_entry(request, &entry);
}

void GetAttributes(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*handle*/) {
  const fuse_entry_param entry = Describe(request, inode);
  fuse_reply_attr(request, &entry.attr, kCacheSeconds);
}

void SetAttributes(fuse_req_t request, fuse_ino_t inode, struct stat* attributes, int fields,
                   fuse_file_info* handle) {
  if ((fields & FUSE_SET_ATTR_SIZE) != 0) {
    const auto size = static_cast<size_t>(attributes->st_size);
    if (size > kMaxFileBytes) {
      fuse_reply_err(request, EFBIG);
      return;
    }
    File& file = Root(request).At(inode);
    const size_t old_size = file.size.exchange(size);
    if (size < old_size) std::memset(file.bytes + size, 0, old_size - size);
  }
  GetAttributes(request, inode, handle);
}

void Create(fuse_req_t request, fuse_ino_t /*parent*/, const char* name, mode_t /*mode*/,
            fuse_file_info* handle) {
  const fuse_ino_t inode = Root(request).Add(name);
  if (inode == 0) {
    fuse_reply_err(request, ENOSPC);
    return;
  }
  const fuse_entry_param entry = Describe(request, inode);
  fuse_reply_create(request, &entry, handle);
}

void Read(fuse_req_t request, fuse_ino_t inode, size_t length, off_t offset,
          fuse_file_info* /*handle*/) {
  const File& file = Root(request).At(inode);
  const size_t size = file.size;
  const size_t start = std::min(static_cast<size_t>(offset), size);
  fuse_reply_buf(request, file.bytes + start, std::min(length, size - start));
}

void Write(fuse_req_t request, fuse_ino_t inode, const char* bytes, size_t length, off_t offset,
           fuse_file_info* /*handle*/) {
  const size_t end = offset + length;
  if (end > kMaxFileBytes) {
    fuse_reply_err(request, EFBIG);
    return;
  }
  File& file = Root(request).At(inode);
  std::memcpy(file.bytes + offset, bytes, length);
  // The kernel sends the pieces of one large direct write together.
  size_t size = file.size;
  while (size < end && !file.size.compare_exchange_weak(size, end)) {
  }
  fuse_reply_write(request, length);
}

void Sync(fuse_req_t request, fuse_ino_t /*inode*/, int /*data_only*/, fuse_file_info* /*handle*/) {
  fuse_reply_err(request, 0);
}

// Returns once unmounted or signalled. libfuse reports its own failures on standard error.
bool Serve(char* program, const char* mountpoint) {
  const fuse_lowlevel_ops operations = {.init = Init,
                                        .lookup = Lookup,
                                        .getattr = GetAttributes,
                                        .setattr = SetAttributes,
                                        .read = Read,
                                        .write = Write,
                                        .fsync = Sync,
                                        .create = Create};
  Directory root;
  std::array<char*, 2> words = {program, nullptr};
  fuse_args arguments = FUSE_ARGS_INIT(1, words.data());
  fuse_session* session = fuse_session_new(&arguments, &operations, sizeof operations, &root);
  fuse_opt_free_args(&arguments);
  if (session == nullptr) return false;

  bool served = false;
  if (fuse_set_signal_handlers(session) == 0 && fuse_session_mount(session, mountpoint) == 0) {
    fuse_loop_config* threads = fuse_loop_cfg_create();
    served = fuse_session_loop_mt(session, threads) >= 0;
    fuse_loop_cfg_destroy(threads);
    fuse_session_unmount(session);
  }
  fuse_remove_signal_handlers(session);
  fuse_session_destroy(session);
  return served;
}

}  // namespace
}  // namespace alphafs

int main(int argc, char** argv) {
  if (argc != 2) {
    std::fputs("usage: ceiling MOUNTPOINT\n", stderr);
    return 2;
  }
  return alphafs::Serve(argv[0], argv[1]) ? 0 : 1;
}
