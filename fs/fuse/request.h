// One request from the kernel, and the one place where an error becomes a reply.
#pragma once

#include <fuse_lowlevel.h>

#include <functional>
#include <memory>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "fs/control/controller.h"
#include "fs/core/filesystem.h"
#include "fs/core/names.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/kernel_pages.h"
#include "fs/fuse/space_gate.h"
#include "fs/fuse/tenant_names.h"

namespace alphafs {

// What all requests to one mount share.
struct MountContext {
  Filesystem& filesystem;
  Controller& controller;
  const MountOptions options;  // As at mount time.
  TenantNames tenants;
  Handles handles;
  RequestLoop* loop = nullptr;
  std::unique_ptr<KernelPages> kernel_pages;
  std::unique_ptr<SpaceGate> space;
  std::function<void()> on_ready;
  bool writeback = false;  // Whether the kernel has agreed to buffer writes.
};

// Only replying yields one, so a handler either replies or fails, and cannot do neither.
class Replied {
 public:
  // False if the program was interrupted and the kernel has dropped the reply.
  bool delivered() const { return delivered_; }

 private:
  friend class Request;
  explicit Replied(int result) : delivered_(result == 0) {}
  bool delivered_;
};

using Outcome = absl::StatusOr<Replied>;

// Nothing changes a mounted volume but through the kernel, so what it has cached stays true.
inline constexpr double kCacheForever = 365.0 * 24 * 60 * 60;

class Request {
 public:
  explicit Request(fuse_req_t request)
      : request_(request), mount_(*static_cast<MountContext*>(fuse_req_userdata(request))) {}

  fuse_req_t raw() const { return request_; }
  MountContext& mount() const { return mount_; }
  Filesystem& fs() const { return mount_.filesystem; }
  pid_t thread() const { return fuse_req_ctx(request_)->pid; }
  Caller caller() const;

  // For operations that the control directory does not allow: EPERM for its inodes and names.
  static absl::StatusOr<Ino> Stored(fuse_ino_t ino);
  static absl::StatusOr<Name> Stored(fuse_ino_t directory, const char* name);

  // Makes a change to the namespace durable if the mount options ask for that.
  absl::Status SyncIfAsked() const;
  // The same for a change to one inode, which `dirsync` does not cover.
  absl::Status SyncIfAsked(Ino ino) const;

  // The attributes as the kernel is to see them, and how long it may keep them.
  fuse_entry_param EntryOf(const Stat& stat) const;

  Replied ReplyOk() const { return Replied(fuse_reply_err(request_, 0)); }
  // Passes the reference to the inode on to the kernel.
  Replied ReplyEntry(const Stat& stat) const;
  Replied ReplyNoEntry() const;
  Replied ReplyBytes(absl::string_view bytes) const {
    return Replied(fuse_reply_buf(request_, bytes.data(), bytes.size()));
  }
  // For the rest of libfuse's fuse_reply_ functions.
  template <typename Function, typename... Arguments>
  Replied Reply(Function function, Arguments... arguments) const {
    return Replied(function(request_, arguments...));
  }

 private:
  fuse_req_t request_;
  MountContext& mount_;
};

using Handler = absl::FunctionRef<Outcome(const Request&)>;
void Answer(fuse_req_t request, Operation operation, Handler handler);
inline void Answer(fuse_req_t request, Handler handler) {
  Answer(request, Operation::kOther, handler);
}

// Each family of operations fills in its part of the table.
void AddNameOperations(fuse_lowlevel_ops& operations);
void AddDirectoryOperations(fuse_lowlevel_ops& operations);
void AddAttributeOperations(fuse_lowlevel_ops& operations);
void AddOpenOperations(fuse_lowlevel_ops& operations);
void AddReadWriteOperations(fuse_lowlevel_ops& operations);
void AddDataOperations(fuse_lowlevel_ops& operations);

inline Handle& HandleOf(const fuse_file_info* info) { return *reinterpret_cast<Handle*>(info->fh); }

// For an fsync, which can overtake the release of a file that was emptied, rewritten and closed.
void AwaitRewrittenFiles(const Request& request);

// Does what O_SYNC or O_DSYNC among the open flags ask for.
absl::Status SyncAsFlagged(Files& files, Ino ino, int flags);

// Fetches the kernel's dirty pages, for a flush of the whole volume. Fails once after a loss.
absl::Status FetchForFlush(const Request& request);

// Clears what a change to the contents by `caller` has to clear, and tells the kernel.
absl::Status DropPrivileges(const Request& request, OpenFile& file, const Caller& caller);

}  // namespace alphafs
