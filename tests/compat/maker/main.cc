// Made the frozen volumes of the newest format, and is the pattern for those of a later one.
//
// Usage: make_volumes DIRECTORY
#include <fcntl.h>
#include <sys/sysmacros.h>

#include "fs/core/acl.h"
#include "ftl/base/check.h"
#include "tests/compat/archive.h"
#include "tests/compat/contents.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/tree.h"

namespace alphafs::test::frozen {
namespace {

// Fills one directory.
class Maker {
 public:
  Maker(Filesystem& filesystem, std::string directory)
      : fs_(filesystem), tree_(filesystem), directory_(std::move(directory)) {}

  void MakeAll() {
    tree_.MakeDirectory(directory_);
    MakeContents();
    MakeExtents();
    MakeNames();
    MakeOrphan();
    Must(fs_.SyncAll());
  }

  // The other files are logged whole.
  void MakePatched() {
    const std::string text = PatchedText();
    const Ino ino = tree_.Write(In("patched"), Text("patched", 2 * kPage));
    Must(fs_.files().Sync(ino));
    fs_.ftl().SetPatching(true);
    for (const uint64_t offset : {uint64_t{0}, kPage, 2 * kPage}) {
      tree_.Write(In("patched"), text.substr(offset, kPage), offset);
      Must(fs_.files().Sync(ino));
    }
    fs_.ftl().SetPatching(false);
  }

  // Leaves the file "churn" spread over segments that are mostly garbage.
  void MakeChurn() {
    const std::string text = Text("churn", kChurnPages * kPage);
    for (uint64_t index = 0; index < kChurnPages; index += 8) {
      tree_.Write(In("churn"), text.substr(index * kPage, 8 * kPage), index * kPage);
      tree_.Write("scratch", Text("scratch", 8 * kPage));
      Must(fs_.SyncAll());
    }
    Must(fs_.names().Unlink({kRootIno, "scratch"}));
  }

 private:
  std::string In(absl::string_view name) const { return absl::StrCat(directory_, "/", name); }

  void MakeContents() {
    for (const auto& [name, codec] :
         {std::pair{"lz4", Codec::kLz4}, {"zstd", Codec::kZstd}, {"none", Codec::kNone}}) {
      fs_.ftl().SetCodec(codec);
      Must(fs_.files().Sync(tree_.Write(In(name), Text(name, 3 * kPage + 500))));
    }
    tree_.Write(In("zeros"), std::string(2 * kPage, '\0'));
    tree_.Write(In("far"), "far", kFarOffset);
    const Ino cut = tree_.Write(In("cut"), Text("cut", 3 * kPage));
    Must(fs_.files().Sync(cut));
    Must(fs_.attributes().Set(cut, {.size = 5000}));
    Must(fs_.attributes().Set(cut, {.size = 9000}));
  }

  void MakeExtents() {
    const Ino ino = tree_.Write(In("extents"), Text("extents", 4 * kPage));
    Must(fs_.files().Sync(ino));
    OpenFile& file = *Must(fs_.files().Open(ino));
    Must(fs_.files().Allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kPage, kPage));
    Must(fs_.files().Allocate(file, FALLOC_FL_ZERO_RANGE, 2 * kPage, kPage));
    Must(fs_.files().Allocate(file, FALLOC_FL_KEEP_SIZE, 4 * kPage, 3 * kPage));
    fs_.files().Close(file);
  }

  void MakeNames() {
    tree_.Make(In("symlink"), {.mode = S_IFLNK | 0777, .target = "../somewhere"});
    tree_.Make(In("fifo"), {S_IFIFO | 0600});
    tree_.Make(In("socket"), {S_IFSOCK | 0600});
    tree_.Make(In("char"), {S_IFCHR | 0600, makedev(1, 3)});
    tree_.Make(In("block"), {S_IFBLK | 0600, makedev(259, 70'000)});
    tree_.Link(In("none"), In(kOddName));

    Must(fs_.attributes().SetXattr(tree_.MakeDirectory(In("acl")), kDefaultAclName, AclBytes()));
    tree_.Make(In("acl/heir"), {S_IFREG | 0666});
    const Ino owned = tree_.Make(In("before"), {S_IFREG | 0600}, {.uid = 70'000, .gid = 80'000});
    Must(fs_.names().Rename(tree_.NameOf(In("before")), tree_.NameOf(In("owned"))));
    Must(fs_.attributes().SetXattr(owned, "user.note", Text("note", 300)));
    Must(fs_.attributes().SetXattr(owned, "trusted.empty", ""));
    Must(fs_.attributes().Set(owned, {.mode = 06750, .mtime = kLongAgo}));
  }

  void MakeOrphan() {
    Must(fs_.files().Open(tree_.Write(In("orphan"), Text("orphan", kPage))));
    Must(fs_.names().Unlink(tree_.NameOf(In("orphan"))));
  }

  Filesystem& fs_;
  const Tree tree_;
  const std::string directory_;
};

// The cleaner logs a gap only when it loses a race, and cleans only what a checkpoint has passed.
// So the tail's moves are made here, the way it makes them.
void MoveIntoStream(Ftl& ftl, PageId page, int stream) {
  FtlParts& parts = PartsOf(ftl);
  PageBatch batch{.payload = parts.buffers.Get(2 * kPage)};
  for (char* data : {batch.payload->data(), batch.payload->data() + kPage}) {
    PageRead read{page.index, data};
    ftl.Read(page.ino, {&read, 1});
    Must(read.status);
  }
  std::optional<PageEntry> entry;
  Must(ftl.Find(page, {&entry, 1}));
  Record records[2] = {{.page = page, .entry = entry.value_or(PageEntry{})}};
  records[1] = records[0];
  records[0].entry.offset = 0;  // Not where the page is, so it is logged as a gap.
  for (batch.records = absl::MakeSpan(records); !batch.records.empty();) {
    Must(parts.journal.MovePages(stream, batch));
  }
}

// A page that the cleaner found damaged, and moved as it was.
void MakeDamagedFile(SimVolume& volume, Filesystem& filesystem) {
  const Ino ino = Tree(filesystem).Write("damaged", Text("damaged", 2 * kPage));
  Must(filesystem.DropCache());
  std::optional<PageEntry> entry;
  Must(filesystem.ftl().Find({ino, 1}, {&entry, 1}));
  volume.device().FlipBit(entry.value_or(PageEntry{}).offset);
}

void Make(const std::string& directory) {
  SimVolume volume(kFirstSize);
  // Zeros compress, and the simulation's garbage does not.
  volume.device().Poke(0, std::string(kFirstSize, '\0'));
  const OpenOptions options{.background = false, .checkpoint_bytes = kGiB};
  Must(volume.Format({.segment_size = 128 * kKiB, .label = kLabel}));
  volume.device().Resize(kGrownSize);
  volume.device().Poke(kFirstSize, std::string(kGrownSize - kFirstSize, '\0'));
  Must(Ftl::Grow(volume.storage()));

  const auto filesystem = Must(volume.Mount(SimVolume::SmallCache(), options));
  Ftl& ftl = filesystem->ftl();
  ftl.SetPatching(false);
  Maker old(*filesystem, "old");
  old.MakeAll();
  MakeDamagedFile(volume, *filesystem);
  old.MakeChurn();
  Must(ftl.Checkpoint());
  Must(ftl.Clean());
  ALPHAFS_CHECK(ftl.Stats().cleaned_segments > 0 && ftl.Stats().damaged_pages > 0);
  Must(ftl.Checkpoint());
  const Ino churn = Tree(*filesystem).Find("old/churn");
  MoveIntoStream(ftl, {churn, 5}, 3);
  old.MakePatched();
  // This kind of checkpoint saves patched pages in the map, and does not place them.
  Must(PartsOf(ftl).checkpointer.Run(Checkpointer::Occasion::kOpening));

  const uint64_t checkpoints = ftl.Stats().checkpoints;
  Maker newer(*filesystem, "new");
  newer.MakeAll();
  newer.MakePatched();
  for (int stream = 1; stream < kStreams; ++stream) {
    MoveIntoStream(ftl, {churn, static_cast<PageIndex>(stream)}, stream);
  }
  Must(filesystem->SyncAll());
  ALPHAFS_CHECK(ftl.Stats().checkpoints == checkpoints && ftl.patched_bytes() > 6 * kPage);
  SaveArchive(*volume.AfterKill(), directory + "/v2-cut-off.zst");
  // The layer alone, so that the orphans stay.
  Must(ftl.Close());
  SaveArchive(volume, directory + "/v2-closed.zst");
}

}  // namespace
}  // namespace alphafs::test::frozen

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  alphafs::test::frozen::Make(argv[1]);
}
