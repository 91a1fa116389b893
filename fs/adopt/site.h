// The two places that an adoption has on the host: the directory, and a hidden one *aside* of it.
// A tree and a placeholder change places in one atomic step, so the directory never shows a part
// of a tree. Each method is durable, and can be repeated after an interruption.
//
// Nothing here removes a user's files. Those that are in the way are moved to
// DIRECTORY.alphafs-found, with a warning.
//
// It borrows the record. Not thread-safe.
#pragma once

#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "fs/adopt/node.h"
#include "fs/adopt/placeholder.h"
#include "fs/adopt/record.h"

namespace alphafs::adopt {

class Site {
 public:
  // While `booting`, no service runs that could write into a placeholder, and nothing is mounted at
  // the directory even for a moment: systemd would take that for the mount that it is about to
  // make.
  static absl::StatusOr<Site> Open(const Record& record, bool booting = false);

  bool booting() const { return booting_; }

  // Fails while something is mounted there.
  absl::StatusOr<Node> Directory() const;
  absl::StatusOr<Node> Aside() const;
  // A new, empty and private directory.
  absl::StatusOr<Node> MakeAside() const;
  const UniqueFd& parent() const { return parent_; }

  // Moves the directory's tree aside, and puts a sealed placeholder in its place.
  absl::Status PutTreeAside() const;
  // The reverse, unless the directory is no placeholder. Leaves nothing aside.
  absl::Status PutTreeInPlace() const;
  // Makes sure that the directory is a sealed placeholder.
  absl::Status SecurePlaceholder() const;
  // The same, and calls `mount` to cover it.
  absl::Status CoverPlaceholder(absl::FunctionRef<absl::Status()> mount) const;
  // Removes what lies aside if it is empty or a placeholder, and otherwise keeps it.
  absl::Status ClearAside() const;
  // Gives the tree that lies aside a name that its owner will notice.
  absl::Status KeepAside() const;

 private:
  Site(const Record& record, bool booting) : record_(record), booting_(booting) {}

  absl::StatusOr<Placeholder> OpenOrMakePlaceholder() const;
  absl::Status Secure(const Placeholder& placeholder) const;
  absl::Status RescueStrays(const Placeholder& placeholder) const;
  std::string UnusedFoundName() const;
  int Exchange() const;
  absl::Status ExchangeFailure(int error) const;
  absl::Status Flush() const;

  const Record& record_;
  bool booting_;
  UniqueFd parent_;
  std::string name_;
  std::string aside_name_;
};

}  // namespace alphafs::adopt
