//! Whose the files of a repository are, and who else may use them. New ones follow those that are there, so that
//! neither a member of its group nor root locks the others out.

/// New directories follow this one. The root would not do, since it may be an open one that was there before `init`.
pub const MODEL_DIR: &str = "packs";
/// New files follow this one.
pub const MODEL_FILE: &str = "config";

pub const PRIVATE_DIR_MODE: u32 = 0o700;
pub const PRIVATE_FILE_MODE: u32 = 0o600;
pub const GROUP_BITS: u32 = 0o070;
pub const GROUP_WRITE_BIT: u32 = 0o020;
pub const SET_GROUP_ID_BIT: u32 = 0o2000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ownership {
    pub uid: u32,
    pub gid: u32,
    /// Without the type of the file.
    pub mode: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sharing {
    pub dirs: Ownership,
    pub files: Ownership,
}

impl Sharing {
    /// Takes the model directory, and the mode of the model file if that is there.
    pub fn like(dir: Ownership, file_mode: Option<u32>) -> Sharing {
        let dir_mode = dir.mode & (SET_GROUP_ID_BIT | 0o777) | PRIVATE_DIR_MODE;
        // Nobody may write to a file who may not write to its directory.
        let file_mode = file_mode.unwrap_or(dir_mode) & 0o666 & (dir_mode | 0o044) | PRIVATE_FILE_MODE;
        Sharing { dirs: Ownership { mode: dir_mode, ..dir }, files: Ownership { mode: file_mode, ..dir } }
    }

    /// A new repository is private, unless its root was made ready for a group: writable, and with the setgid bit.
    pub fn of_new_repository(root: Ownership) -> Option<Sharing> {
        let ready = SET_GROUP_ID_BIT | GROUP_WRITE_BIT;
        if root.mode & ready != ready {
            return None;
        }
        Some(Sharing::like(Ownership { mode: root.mode & (SET_GROUP_ID_BIT | GROUP_BITS), ..root }, None))
    }
}
