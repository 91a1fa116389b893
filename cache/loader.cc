#include "cache/loader.h"

#include <optional>
#include <vector>

#include "ftl/base/status.h"

namespace alphafs {
namespace {

using Content = Frame::Content;

}  // namespace

absl::Status LoadFrames(FrameTable& table, Ftl& ftl, absl::Span<Frame* const> frames,
                        MutexLock& lock) {
  for (;;) {
    std::vector<Frame*> to_fetch;
    bool loading_elsewhere = false;
    for (Frame* frame : frames) {
      loading_elsewhere |= frame->content == Content::kLoading;
      if (frame->content != Content::kNone) continue;
      frame->content = Content::kLoading;
      to_fetch.push_back(frame);
    }
    if (!to_fetch.empty()) {
      RETURN_IF_ERROR(FetchFrames(table, ftl, to_fetch, lock));
    } else if (loading_elsewhere) {
      table.WaitForIo(lock);
    } else {
      return absl::OkStatus();
    }
  }
}

absl::Status FetchFrames(FrameTable& table, Ftl& ftl, absl::Span<Frame* const> frames,
                         MutexLock& lock) {
  if (frames.empty()) return absl::OkStatus();
  std::vector<PageRead> pages;
  pages.reserve(frames.size());
  for (const Frame* frame : frames) pages.push_back({frame->page.index, frame->data});
  {
    MutexUnlock unlock(table.mutex, lock);
    ftl.Read(frames.front()->page.ino, absl::MakeSpan(pages));
  }
  absl::Status status;
  for (size_t i = 0; i < frames.size(); ++i) {
    frames[i]->content = pages[i].status.ok() ? Content::kValid : Content::kNone;
    frames[i]->SetMapEntry(pages[i].entry, ftl.geometry());
    status.Update(pages[i].status);
  }
  table.NotifyIoDone();
  return status;
}

absl::Status LoadMapEntries(FrameTable& table, Ftl& ftl, absl::Span<Frame* const> frames,
                            MutexLock& lock) {
  bool any_empty = false;
  for (const Frame* frame : frames) {
    while (frame->content == Content::kLoading) table.WaitForIo(lock);  // It is being read ahead.
    any_empty |= frame->content == Content::kNone;
  }
  if (!any_empty) return absl::OkStatus();
  std::vector<std::optional<PageEntry>> entries(frames.size());
  {
    MutexUnlock unlock(table.mutex, lock);
    RETURN_IF_ERROR(ftl.Find(frames.front()->page, absl::MakeSpan(entries)));
  }
  for (size_t i = 0; i < frames.size(); ++i) {
    if (frames[i]->content == Content::kNone) frames[i]->SetMapEntry(entries[i], ftl.geometry());
  }
  return absl::OkStatus();
}

}  // namespace alphafs
