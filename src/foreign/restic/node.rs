//! The entries of a tree.

use anyhow::Result;
use rustix::fs::FileType;
use serde::Deserialize;

use super::encoding::{Base64, Hash, Rfc3339, parse_json};
use super::quoting::unquote;
use crate::format::tree::{Kind, LinkGroup, Metadata, link_group};
use crate::format::{ByteString, RawPath};
use crate::fs::device_kind;

/// Go keeps setuid, setgid and sticky in bits of its own. Each is given with the usual one.
const SPECIAL_BITS: [(u32, u32); 3] = [(1 << 23, 0o4000), (1 << 22, 0o2000), (1 << 20, 0o1000)];

#[derive(Clone)]
pub struct Node {
    pub name: RawPath,
    pub metadata: Metadata,
    pub body: Body,
}

#[derive(Clone)]
pub enum Body {
    File {
        blobs: Vec<Hash>,
        size: u64,
        link: Option<LinkGroup>,
    },
    Dir {
        tree: Hash,
    },
    Special(Kind),
    /// restic does not restore these either.
    Socket,
    /// It cannot be kept, for this reason.
    Unusable(&'static str),
}

#[derive(Deserialize)]
struct StoredTree {
    nodes: Option<Vec<StoredNode>>,
}

/// Go leaves out what is zero or empty.
#[derive(Default, Deserialize)]
#[serde(default)]
struct StoredNode {
    name: String,
    #[serde(rename = "type")]
    kind: String,
    mode: u32,
    mtime: Rfc3339,
    uid: u32,
    gid: u32,
    user: String,
    group: String,
    inode: u64,
    device_id: u64,
    links: u64,
    size: u64,
    linktarget: String,
    /// It is there if the target is not UTF-8.
    linktarget_raw: Option<Base64>,
    extended_attributes: Option<Vec<StoredAttribute>>,
    device: u64,
    content: Option<Vec<Hash>>,
    subtree: Option<Hash>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct StoredAttribute {
    name: String,
    value: Base64,
}

/// The nodes in the order of their names.
pub fn parse_tree(json: &[u8]) -> Result<Vec<Node>> {
    let tree: StoredTree = parse_json(json)?;
    let mut nodes: Vec<Node> = tree.nodes.into_iter().flatten().map(StoredNode::into_node).collect();
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    for position in 1..nodes.len() {
        if nodes[position].name == nodes[position - 1].name {
            nodes[position].body = Body::Unusable("its directory has the name twice");
        }
    }
    Ok(nodes)
}

impl StoredNode {
    fn into_node(mut self) -> Node {
        let name = unquote(&self.name).filter(RawPath::is_valid_name);
        let body = if name.is_some() { self.take_body() } else { Body::Unusable("no file can have its name") };
        Node { name: name.unwrap_or_else(|| RawPath::of(&self.name)), metadata: self.into_metadata(), body }
    }

    fn take_body(&mut self) -> Body {
        match self.kind.as_str() {
            "file" => match self.content.take().unwrap_or_default() {
                blobs if blobs.is_empty() && self.size > 0 => Body::Unusable("restic has none of its content"),
                blobs => Body::File { blobs, size: self.size, link: self.link() },
            },
            "dir" => self.subtree.map_or(Body::Unusable("restic has no listing of it"), |tree| Body::Dir { tree }),
            "symlink" => {
                let target = self.linktarget_raw.take().map_or_else(|| self.linktarget.clone().into(), |raw| raw.0);
                Body::Special(Kind::Symlink { target: RawPath(target) })
            }
            "fifo" => Body::Special(Kind::Fifo),
            "dev" => Body::Special(device_kind(FileType::BlockDevice, self.device)),
            "chardev" => Body::Special(device_kind(FileType::CharacterDevice, self.device)),
            "socket" => Body::Socket,
            _ => Body::Unusable("it is of an unknown kind"),
        }
    }

    /// A group is usually named by its first path. That would make a directory's entries depend on other directories,
    /// and so no unchanged one could be passed over.
    fn link(&self) -> Option<LinkGroup> {
        (self.links > 1 && self.inode != 0)
            .then(|| link_group(&RawPath::of(format!("{} {}", self.device_id, self.inode))))
    }

    fn into_metadata(self) -> Metadata {
        let special_bits = SPECIAL_BITS.iter().filter(|(in_go, _)| self.mode & in_go != 0).map(|(_, usual)| usual);
        let attribute = |stored: StoredAttribute| (ByteString(stored.name.into()), ByteString(stored.value.0));
        let mut xattrs: Vec<_> = self.extended_attributes.into_iter().flatten().map(attribute).collect();
        xattrs.sort();
        xattrs.dedup_by(|a, b| a.0 == b.0);
        Metadata {
            mode: self.mode & 0o777 | special_bits.sum::<u32>(),
            uid: self.uid,
            gid: self.gid,
            user: ByteString(self.user.into()),
            group: ByteString(self.group.into()),
            mtime: self.mtime.0,
            xattrs,
            ..Metadata::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leads_out_of_its_directory_or_comes_twice() {
        let node = |name: &str| format!(r#"{{"name":"{name}","type":"fifo"}}"#);
        let nodes = ["z", "..", "a/b", r"a\\x2fb", "", "z"].map(node).join(",");
        let tree = parse_tree(format!(r#"{{"nodes":[{nodes}]}}"#).as_bytes()).unwrap();
        let usable: Vec<_> = tree.iter().filter(|node| !matches!(node.body, Body::Unusable(_))).collect();
        assert_eq!((tree.len(), usable.len(), &usable[0].name), (6, 1, &RawPath::of("z")));
    }
}
