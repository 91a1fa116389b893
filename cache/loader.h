// Fills frames from the translation layer, for a waiting caller or ahead of one.
// Called with the table's lock held.
#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "cache/frame_table.h"
#include "ftl/base/worker.h"
#include "ftl/ftl.h"

namespace alphafs {

class Loader {
 public:
  Loader(FrameTable& table, Ftl& ftl, bool background);

  // Gives content to pinned frames of one file, in ascending order, or waits for whoever is at it.
  // Lets go of the table's lock meanwhile.
  absl::Status Load(absl::Span<Frame* const> frames);

  // Tells pinned, consecutive frames without content what the map knows of their pages, for a
  // caller who will overwrite them whole and keeps everyone else away from the file.
  absl::Status Describe(absl::Span<Frame* const> frames);

  // Takes note of a read, and starts to fetch what is likely to follow.
  void ReadAhead(CachedFile& file, PageSpan read);

 private:
  // For frames that the caller has marked as loading. Returns the first error.
  absl::Status Fetch(absl::Span<Frame* const> frames) ABSL_EXCLUSIVE_LOCKS_REQUIRED(table_.mutex);
  bool FetchNextJob();

  FrameTable& table_;
  Ftl& ftl_;
  std::deque<std::vector<Frame*>> jobs_ ABSL_GUARDED_BY(table_.mutex);
  size_t next_worker_ ABSL_GUARDED_BY(table_.mutex) = 0;
  std::vector<std::unique_ptr<Worker>> workers_;
};

}  // namespace alphafs
