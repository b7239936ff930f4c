//! In which of its metadata a file on disk differs from the one in a snapshot.

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Mismatch {
    pub mode: bool,
    pub owner: bool,
    pub acl: bool,
    pub xattrs: bool,
    pub time: bool,
    /// It shares its content with another name, or fails to, unlike in the snapshot.
    pub hard_links: bool,
    /// Only root could give it the right owner.
    pub is_owner_out_of_reach: bool,
}

impl Mismatch {
    pub fn is_none(self) -> bool {
        self == Mismatch::default()
    }

    pub fn with_hard_links(self) -> Mismatch {
        Mismatch { hard_links: true, ..self }
    }

    pub fn without_time(self) -> Mismatch {
        Mismatch { time: false, ..self }
    }

    /// Whether making the file again would bring it any closer.
    pub fn can_be_mended(self) -> bool {
        let Mismatch { mode, owner, acl, xattrs, time, hard_links, is_owner_out_of_reach } = self;
        mode || acl || xattrs || time || hard_links || (owner && !is_owner_out_of_reach)
    }

    /// Such as "mode, ACL".
    pub fn describe(self) -> String {
        let parts = [
            (self.mode, "mode"),
            (self.owner, "owner"),
            (self.acl, "ACL"),
            (self.xattrs, "extended attributes"),
            (self.hard_links, "hard links"),
            (self.time, "time"),
        ];
        parts.iter().filter(|(differs, _)| *differs).map(|(_, part)| *part).collect::<Vec<_>>().join(", ")
    }
}
