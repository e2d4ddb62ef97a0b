//! docs/conformance.md names tests, and each must exist.

use std::{fs, path::Path};

fn sources(folder: &Path, all: &mut String) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_string_lossy();
        if path.is_dir() && name != "target" && !name.starts_with('.') {
            sources(&path, all);
        } else if name.ends_with(".rs") {
            all.push_str(&fs::read_to_string(&path).unwrap());
        }
    }
}

#[test]
fn each_requirement_names_a_test_that_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let mut code = String::new();
    sources(root, &mut code);
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let last_cells =
        page.lines().map(|line| line.strip_suffix('|').and_then(|row| row.rsplit('|').next()).map(str::trim));
    let (mut in_table, mut named) = (false, 0);
    for cell in last_cells {
        in_table = cell.is_some_and(|cell| cell == "test" || in_table);
        let Some(cell) = cell.filter(|cell| in_table && *cell != "test" && *cell != "---") else { continue };
        let tests: Vec<_> = cell.split('`').skip(1).step_by(2).filter_map(|path| path.rsplit("::").next()).collect();
        assert!(!tests.is_empty(), "a row has no test, but {cell:?}");
        for test in tests {
            // The second form is a row of a table of tests.
            assert!(
                code.contains(&format!("fn {test}()")) || code.contains(&format!("    {test}: ")),
                "no test is named {test}"
            );
            named += 1;
        }
    }
    assert!(named > 40, "only {named} tests were found on the page");
}
