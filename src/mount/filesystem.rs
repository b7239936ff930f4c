//! The answers to the kernel's requests.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use anyhow::Error;
use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags, KernelConfig,
    LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen,
    ReplyXattr, Request,
};
use parking_lot::Mutex;

use super::nodes::{Listing, Node, Nodes};
use super::read_ahead::ReadAhead;
use crate::format::tree::{Kind, Metadata, Time};
use crate::repo::LongLived;
use crate::repo::read::ContentReader;
use crate::select::Filter;
use crate::warning::Warning;

/// Every listing starts with `.` and `..`.
const DOT_ENTRIES: u64 = 2;

pub struct Snapshots {
    nodes: Nodes,
    read_ahead: ReadAhead,
    /// Each open directory keeps its listing, so that offsets stay true while snapshots come and go.
    open_dirs: Mutex<HashMap<u64, Listing>>,
    next_handle: AtomicU64,
    /// Whether the kernel can open files without asking.
    opens_unasked: bool,
    pub has_ended: Arc<AtomicBool>,
}

/// How long the kernel may cache what it is told of a node.
fn lifetime(node: &Node) -> Duration {
    Duration::from_secs(if node.is_immutable() { 3600 } else { 1 })
}

/// In any year, unlike a timestamp.
fn system_time(Time { seconds, nanos }: Time) -> Option<SystemTime> {
    let distance = Duration::from_secs(seconds.unsigned_abs());
    let epoch = SystemTime::UNIX_EPOCH;
    let whole = if seconds < 0 { epoch.checked_sub(distance) } else { epoch.checked_add(distance) };
    whole?.checked_add(Duration::from_nanos(nanos.into()))
}

fn file_type(kind: &Kind) -> FileType {
    match kind {
        Kind::File { .. } => FileType::RegularFile,
        Kind::Dir { .. } => FileType::Directory,
        Kind::Symlink { .. } => FileType::Symlink,
        Kind::Fifo => FileType::NamedPipe,
        Kind::CharDevice { .. } => FileType::CharDevice,
        Kind::BlockDevice { .. } => FileType::BlockDevice,
    }
}

fn reply_xattr(reply: ReplyXattr, room: u32, bytes: Result<Vec<u8>, Errno>) {
    match bytes {
        Err(errno) => reply.error(errno),
        Ok(bytes) if room == 0 => reply.size(bytes.len() as u32),
        Ok(bytes) if bytes.len() <= room as usize => reply.data(&bytes),
        Ok(_) => reply.error(Errno::ERANGE),
    }
}

impl Snapshots {
    pub fn new(repo: Arc<LongLived>, filter: Filter) -> Snapshots {
        let read_ahead = ReadAhead::start(&repo);
        let nodes = Nodes::new(repo, filter);
        Snapshots {
            nodes,
            read_ahead,
            open_dirs: Mutex::default(),
            next_handle: 1.into(),
            opens_unasked: false,
            has_ended: Arc::default(),
        }
    }

    fn node(&self, inode: INodeNo) -> Result<Arc<Node>, Errno> {
        self.nodes.get(inode.0).ok_or(Errno::ENOENT)
    }

    fn failed(&self, node: &Node, error: Error) -> Errno {
        let name = &node.entry.name;
        let error = error.context(format!("cannot read {name}"));
        self.nodes.repo.as_it_is().monitor().on_warning(&Warning::PathUnreadable { path: name, error: &error });
        Errno::EIO
    }

    fn listing(&self, inode: INodeNo) -> Result<Listing, Errno> {
        let dir = self.node(inode)?;
        self.nodes.children(&dir).map_err(|error| self.failed(&dir, error))
    }

    fn child(&self, parent: INodeNo, name: &OsStr) -> Result<Arc<Node>, Errno> {
        let listing = self.listing(parent)?;
        match listing.binary_search_by(|node| node.entry.name.as_bytes().cmp(name.as_bytes())) {
            Ok(position) => Ok(listing[position].clone()),
            Err(_) => Err(Errno::ENOENT),
        }
    }

    fn attributes(&self, node: &Node) -> FileAttr {
        let Metadata { mode, uid, gid, mtime, .. } = node.entry.metadata;
        let time = system_time(mtime).unwrap_or(SystemTime::UNIX_EPOCH);
        let (size, rdev) = match &node.entry.kind {
            Kind::Symlink { target } => (target.as_bytes().len() as u64, 0),
            Kind::File { .. } => (node.entry.size(), 0),
            Kind::CharDevice { major, minor } | Kind::BlockDevice { major, minor } => {
                (0, rustix::fs::makedev(*major, *minor) as u32)
            }
            _ => (0, 0),
        };
        FileAttr {
            ino: INodeNo(node.inode),
            size,
            blocks: size.div_ceil(512),
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind: file_type(&node.entry.kind),
            perm: mode as u16 & 0o7777,
            nlink: self.nodes.link_count(node),
            uid,
            gid,
            rdev,
            blksize: 128 << 10,
            flags: 0,
        }
    }

    /// Hands `add` each entry from `offset` on with the offset of the next, until it answers that it is full.
    fn list(
        &self,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut add: impl FnMut(&Arc<Node>, &OsStr, u64) -> bool,
    ) -> Result<(), Errno> {
        let dir = self.node(inode)?;
        let listing = self.open_dirs.lock().get(&handle.0).cloned().ok_or(Errno::EBADF)?;
        let parent = self.nodes.get(dir.parent).unwrap_or_else(|| dir.clone());
        for position in offset..listing.len() as u64 + DOT_ENTRIES {
            let (node, name) = match position {
                0 => (&dir, OsStr::new(".")),
                1 => (&parent, OsStr::new("..")),
                _ => {
                    let child = &listing[(position - DOT_ENTRIES) as usize];
                    (child, child.entry.name.as_path().as_os_str())
                }
            };
            if add(node, name, position + 1) {
                break;
            }
        }
        Ok(())
    }

    fn bytes(&self, inode: INodeNo, offset: u64, len: u32) -> Result<Vec<u8>, Errno> {
        let node = self.node(inode)?;
        self.read_ahead.note_read(&node, offset);
        let content = node.entry.content().ok_or(Errno::EINVAL)?;
        let bytes = self.nodes.repo.read(|repo| {
            let mut bytes = Vec::with_capacity(len as usize);
            ContentReader::new(&repo.reader()?, content, offset).copy_to(&mut bytes, len.into())?;
            Ok(bytes)
        });
        bytes.map_err(|error| self.failed(&node, error))
    }
}

impl Filesystem for Snapshots {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let _ = config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS);
        let _ = config.add_capabilities(InitFlags::FUSE_PARALLEL_DIROPS);
        self.opens_unasked = config.add_capabilities(InitFlags::FUSE_NO_OPEN_SUPPORT).is_ok();
        Ok(())
    }

    fn destroy(&self) {
        self.has_ended.store(true, Ordering::Relaxed);
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        match self.child(parent, name) {
            Ok(node) => {
                self.nodes.remember(&node);
                reply.entry(&lifetime(&node), &self.attributes(&node), Generation(0));
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn forget(&self, _: &Request, inode: INodeNo, times: u64) {
        self.nodes.forget(inode.0, times);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.node(inode) {
            Ok(node) => reply.attr(&lifetime(&node), &self.attributes(&node)),
            Err(errno) => reply.error(errno),
        }
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        match self.node(inode).as_ref().map(|node| &node.entry.kind) {
            Ok(Kind::Symlink { target }) => reply.data(target.as_bytes()),
            _ => reply.error(Errno::EINVAL),
        }
    }

    /// Refusing once tells the kernel never to ask, which spares two requests for each file.
    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        if self.opens_unasked {
            reply.error(Errno::ENOSYS)
        } else {
            reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE)
        }
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        match self.bytes(inode, offset, len) {
            Ok(bytes) => reply.data(&bytes),
            Err(errno) => reply.error(errno),
        }
    }

    fn opendir(&self, _: &Request, inode: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        match self.listing(inode) {
            Ok(listing) => {
                let handle = self.next_handle.fetch_add(1, Ordering::Relaxed);
                self.open_dirs.lock().insert(handle, listing);
                reply.opened(FileHandle(handle), FopenFlags::empty());
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn readdir(&self, _: &Request, inode: INodeNo, handle: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        let add = |node: &Arc<Node>, name: &OsStr, next| {
            reply.add(INodeNo(node.inode), next, file_type(&node.entry.kind), name)
        };
        match self.list(inode, handle, offset, add) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdirplus(&self, _: &Request, inode: INodeNo, handle: FileHandle, offset: u64, mut reply: ReplyDirectoryPlus) {
        let add = |node: &Arc<Node>, name: &OsStr, next| {
            let is_full =
                reply.add(INodeNo(node.inode), next, name, &lifetime(node), &self.attributes(node), Generation(0));
            // The kernel counts each as a look-up, but for the two with dots.
            if !is_full && next > DOT_ENTRIES {
                self.nodes.remember(node);
            }
            is_full
        };
        match self.list(inode, handle, offset, add) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn releasedir(&self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        self.open_dirs.lock().remove(&handle.0);
        reply.ok();
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let value = |node: Arc<Node>| {
            let xattr = node.entry.metadata.xattrs.iter().find(|(own, _)| own.as_bytes() == name.as_bytes());
            xattr.map(|(_, value)| value.as_bytes().to_vec()).ok_or(Errno::NO_XATTR)
        };
        reply_xattr(reply, room, self.node(inode).and_then(value));
    }

    fn listxattr(&self, _: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let names = |node: Arc<Node>| {
            node.entry.metadata.xattrs.iter().flat_map(|(name, _)| [name.as_bytes(), &[0]].concat()).collect()
        };
        reply_xattr(reply, room, self.node(inode).map(names));
    }
}
