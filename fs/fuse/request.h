// One request from the kernel, and the one place where an error becomes a reply. A Request lives on
// the stack of the thread that serves it.
#pragma once

#include <fuse_lowlevel.h>

#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "fs/fuse/mount_context.h"

namespace alphafs {

// Proof of a reply. Only replying yields one, so a handler has to either reply or fail.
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

// libfuse takes its user data before the MountContext can be built, so that data is the address of
// the optional in which the Session builds the context.
inline MountContext& MountOf(void* user_data) {
  return **static_cast<std::optional<MountContext>*>(user_data);
}

class Request {
 public:
  explicit Request(fuse_req_t request)
      : request_(request), mount_(MountOf(fuse_req_userdata(request))) {}

  MountContext& mount() const { return mount_; }
  // The *requester*: the thread of the program that caused the request, and its user.
  pid_t thread() const { return fuse_req_ctx(request_)->pid; }
  uid_t uid() const;
  // Where id-mapped mounts are allowed, most requests name no user. The caller's IDs are then -1,
  // and its functions ask /proc.
  Caller caller() const;
  // In its place for a request that makes an inode.
  Caller maker() const;

  // The attributes as the kernel is to see them, and how long it may cache them.
  fuse_entry_param EntryOf(const Stat& stat) const;

  Replied ReplyOk() const { return Replied(fuse_reply_err(request_, 0)); }
  // Passes the caller's reference to the inode on to the kernel.
  Replied ReplyEntry(const Stat& stat) const;
  // Says that a name does not exist, in a way that lets the kernel cache the fact.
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

// Runs `handler`, replies with its errno if it fails, and records the latency under `operation`.
using Handler = absl::FunctionRef<Outcome(const Request&)>;
void Answer(fuse_req_t request, Operation operation, Handler handler);
inline void Answer(fuse_req_t request, Handler handler) {
  Answer(request, Operation::kOther, handler);
}

}  // namespace alphafs
