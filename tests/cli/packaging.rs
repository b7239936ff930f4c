//! The Debian package.

use crate::support::*;

#[test]
fn the_package_installs_and_runs_the_main_job() {
    let s = Sandbox::bare();
    s.write("docs/f", "f");
    let project = env!("CARGO_MANIFEST_DIR");
    // It is installed below the sandbox, where dpkg knows of no other package.
    s.sh(&format!(
        "{project}/scripts/package --program $(command -v cdcbak) --to .
         mkdir -p root/var/lib/dpkg; touch root/var/lib/dpkg/status
         dpkg --root=$PWD/root --log=dpkg.log --force-not-root --force-depends --install cdcbak_*.deb
         PATH=$PWD/root/usr/bin:/usr/bin; cdcbak snapshot docs; cdcbak restore latest --to out; diff -r docs out/docs
         cd root/usr/share; zcat man/man1/cdcbak-migrate.1.gz | cmp - {project}/man/cdcbak-migrate.1
         grep -l migrate bash-completion/completions/cdcbak zsh/vendor-completions/_cdcbak fish/vendor_completions.d/cdcbak.fish | wc -l | grep -x 3"
    ));
    has(&s.sh("dpkg-deb --field cdcbak_*.deb Depends"), "libc6 (>=");
}
