// The durable record of one adoption, which says which copy of the directory is the *authority*:
// the one that counts. Whatever else is on the disk can be made again or removed by going on from
// the record. A plain value; only the holder of the Registry may change its files.
//
// A record is a folder with one file, whose name is the phase. So a change of phase is one rename,
// and a systemd unit can test for a phase.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"

namespace alphafs::adopt {

enum class Phase {
  kAdopting,   // The original is the authority, at the directory or aside. The volume is a draft.
  kAdopted,    // The volume is the authority. What lies aside is to be removed.
  kReleasing,  // The same, but the volume must not be mounted: it is being copied to the host.
  kReleased,  // That copy is the authority, aside or at the directory. The volume is to be removed.
};

struct Record {
  std::string folder;
  Phase phase = Phase::kAdopting;

  std::string directory;  // A real path.
  std::string id;         // Random, and part of the names of what belongs to this adoption alone.
  std::string volume;     // An image file or a block device.
  uint64_t size = 0;      // As the user gave it; 0 lets the contents decide.
  std::string host_options;  // Those that make the mount behave as the directory did.
  std::string user_options;
  bool boot = false;
  // The inode of the one tree that may be removed when it lies aside; 0 for none.
  uint64_t spare_inode = 0;
  // Unless this is 0, that tree may be removed only while a survey gives this fingerprint.
  uint64_t spare_fingerprint = 0;

  // Nothing if the folder holds no record, as when making or removing one was interrupted.
  static absl::StatusOr<std::optional<Record>> Load(const std::string& folder);
  absl::Status Save() const;
  // If this fails, `phase` still tells which one the disk shows.
  absl::Status Enter(Phase next);
  // Removes the record and its folder.
  absl::Status Remove() const;

  // All options of the mount, as a list.
  std::string options() const;
  // The volume's, by which it is told from any other.
  std::string label() const;
  // The folder's name, which has only letters, digits and dashes.
  std::string name() const;
  // The file that exists in `phase` and in no other.
  std::string FileOf(Phase phase) const;
  // A hidden place beside the directory, for whichever tree is not at the directory.
  std::string aside() const;
  // Where the volume is mounted for a moment, on its way to being copied.
  std::string private_mountpoint() const;
};

}  // namespace alphafs::adopt
