//! The page's files, which are built into the program.

use super::reply::{HTML, WebReply};

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = &embedded![
    "api.js",
    "axis.js",
    "camera.js",
    "chart.js",
    "controls.css",
    "day.css",
    "day.js",
    "dom.js",
    "fleet.js",
    "gestures.js",
    "health.css",
    "health.js",
    "icon.svg",
    "icons.svg",
    "layout.css",
    "main.js",
    "map.js",
    "overlay.js",
    "pen.js",
    "route.js",
    "sign-in.js",
    "sky.js",
    "theme.css",
    "tiles.js",
    "timeline.js",
    "view.js",
    "words.js",
];

pub(super) fn named(name: &str) -> Option<WebReply> {
    let (_, text) = FILES.iter().find(|(known, _)| *known == name)?;
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    Some(WebReply::new(media_type, *text))
}

pub(super) fn map_page() -> WebReply {
    WebReply::new(HTML, include_str!("page/map.html"))
}

pub(super) fn sign_in_page(was_wrong: bool) -> WebReply {
    let page = include_str!("page/sign-in.html");
    WebReply::new(HTML, page.replace("{hidden}", if was_wrong { "" } else { "hidden" }))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_script_style_and_picture_in_the_folder_is_served() {
        let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/serve/page"));
        for name in folder.unwrap().map(|file| file.unwrap().file_name().into_string().unwrap()) {
            let is_asset = [".js", ".css", ".svg"].iter().any(|end| name.ends_with(end));
            assert_eq!(super::named(&name).is_some(), is_asset, "{name}");
        }
    }
}
