//! Reads `src/`, and works out which file uses which. Code that is built only for tests is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Attribute, Item, ItemUse, UseTree, Visibility};

/// A path from the root of the crate, such as `["repo", "read", "Blocks"]`.
type ItemPath = Vec<String>;

#[derive(Default)]
pub struct Source {
    /// The files that define what it uses. Re-exporting an item is no use of it.
    pub uses: BTreeSet<String>,
    /// Every name in its code.
    pub names: BTreeSet<String>,
}

/// Each file by its path below `src/`.
pub fn read_all() -> BTreeMap<String, Source> {
    let mut modules = BTreeMap::new();
    read_module(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "lib.rs".into(), Vec::new(), &mut modules);
    let source_of = |module: &Module| {
        let mut uses: BTreeSet<String> = module.used.iter().map(|path| defining_file(&modules, path)).collect();
        uses.remove(&module.file);
        (module.file.clone(), Source { uses, names: module.names.clone() })
    };
    modules.values().map(source_of).collect()
}

#[derive(Default)]
struct Module {
    file: String,
    /// The module being visited, which may be one that is written inline.
    path: ItemPath,
    children: Vec<String>,
    /// What each name that it imports stands for.
    imports: BTreeMap<String, ItemPath>,
    used: Vec<ItemPath>,
    names: BTreeSet<String>,
}

fn read_module(src: &Path, file: String, path: ItemPath, modules: &mut BTreeMap<ItemPath, Module>) {
    let syntax = syn::parse_file(&std::fs::read_to_string(src.join(&file)).unwrap()).unwrap();
    let mut module = Module { file, path: path.clone(), ..Module::default() };
    for item in &syntax.items {
        if let Item::Mod(child) = item
            && child.content.is_none()
            && !is_for_tests(&child.attrs)
        {
            module.children.push(child.ident.to_string());
        }
    }
    module.visit_file(&syntax);
    for child in &module.children {
        let path = [&path[..], std::slice::from_ref(child)].concat();
        let stem = path.join("/");
        let file = if src.join(&stem).is_dir() { format!("{stem}/mod.rs") } else { format!("{stem}.rs") };
        read_module(src, file, path, modules);
    }
    modules.insert(path, module);
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let mut conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    conditions.any(|condition| condition.meta.require_list().unwrap().tokens.to_string().contains("test"))
}

/// Follows re-exports.
fn defining_file(modules: &BTreeMap<ItemPath, Module>, path: &[String]) -> String {
    let depth = (0..=path.len()).rev().find(|&depth| modules.contains_key(&path[..depth])).unwrap();
    let module = &modules[&path[..depth]];
    match path.get(depth).and_then(|name| module.imports.get(name)) {
        Some(original) => defining_file(modules, original),
        None => module.file.clone(),
    }
}

impl Module {
    /// `None` for a path into another crate, or one that starts with an imported name.
    fn absolute(&self, written: &[String]) -> Option<ItemPath> {
        let first = written.first()?;
        if first == "crate" {
            return Some(written[1..].to_vec());
        }
        let steps_up = written.iter().take_while(|name| *name == "super").count();
        if steps_up == 0 && !self.children.contains(first) {
            return None;
        }
        Some([&self.path[..self.path.len() - steps_up], &written[steps_up..]].concat())
    }
}

fn paths_in(tree: &UseTree, prefix: &[String]) -> Vec<ItemPath> {
    let with = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
    match tree {
        UseTree::Path(step) => paths_in(&step.tree, &with(&step.ident)),
        UseTree::Group(group) => group.items.iter().flat_map(|tree| paths_in(tree, prefix)).collect(),
        UseTree::Name(name) if name.ident != "self" => vec![with(&name.ident)],
        UseTree::Rename(rename) => vec![with(&rename.ident)],
        UseTree::Name(_) | UseTree::Glob(_) => vec![prefix.to_vec()],
    }
}

impl Visit<'_> for Module {
    fn visit_item_mod(&mut self, inner: &syn::ItemMod) {
        if !is_for_tests(&inner.attrs) {
            self.path.push(inner.ident.to_string());
            visit::visit_item_mod(self, inner);
            self.path.pop();
        }
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        for written in paths_in(&item.tree, &[]) {
            let path = self.absolute(&written);
            if let Some(path) = &path {
                self.imports.extend(path.last().map(|name| (name.clone(), path.clone())));
            }
            if matches!(item.vis, Visibility::Inherited) {
                self.used.extend(path);
                self.names.extend(written);
            }
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let mut written: ItemPath = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        if written.len() > 1 {
            // It may start with a module that was imported, as `save::build` does.
            if let Some(imported) = self.imports.get(&written[0]) {
                written = [&["crate".into()], &imported[..], &written[1..]].concat();
            }
            self.used.extend(self.absolute(&written));
        }
        visit::visit_path(self, path);
    }

    fn visit_visibility(&mut self, _: &Visibility) {}

    fn visit_ident(&mut self, name: &syn::Ident) {
        self.names.insert(name.to_string());
    }
}
