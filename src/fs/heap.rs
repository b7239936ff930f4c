//! Giving free memory back to the system.

/// glibc keeps a heap for each thread, and each stays as large as it ever was. A command that runs the save pipeline many
/// times hands every heap every job in turn, and so comes to take far more than one run does.
#[allow(unsafe_code, reason = "no safe interface reaches glibc's allocator")]
pub fn release_free_memory() {
    // SAFETY: it takes no pointer, may be called from any thread, and touches only memory that is free.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        nix::libc::malloc_trim(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_in_use_is_as_it_would_be_without_the_call() {
        let with_gaps = || {
            let mut blocks: Vec<Vec<u8>> = (0..200).map(|number| vec![number; 50_000]).collect();
            blocks.retain(|block| block[0] % 3 == 1);
            blocks
        };
        let kept = with_gaps();
        release_free_memory();
        assert!(kept == with_gaps());
    }
}
