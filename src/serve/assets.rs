//! The map page's HTML, scripts, styles and icons, which are built into the program.

use hyper::StatusCode;
use quick_xml::escape::escape;

use super::reply::{HTML, WebReply};

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("page/", $name)))),*] };
}

/// The name and content of each file that is served under `/page/`.
const FILES: &[(&str, &str)] = &embedded![
    "api.js",
    "arrow.svg",
    "axis.js",
    "boxes.js",
    "camera.js",
    "chart.js",
    "clusters.js",
    "controls.css",
    "day.css",
    "day.js",
    "dom.js",
    "fleet.css",
    "fleet.js",
    "format.js",
    "gestures.js",
    "health.css",
    "health.js",
    "icon.svg",
    "layout.css",
    "main.js",
    "map.js",
    "overlay.js",
    "painter.js",
    "periods.js",
    "player.js",
    "poller.js",
    "print.css",
    "report-controls.js",
    "report-summary.js",
    "report-table.js",
    "reports.css",
    "reports.js",
    "roads.js",
    "scroll-memory.js",
    "shell.js",
    "sign-in.js",
    "sky.js",
    "theme.css",
    "tiles.js",
    "timeline.js",
    "track.js",
    "vehicle.js",
    "view.js",
    "zone-form.js",
];

/// The reply for `/page/NAME`, or `None` if there is no such file.
pub(super) fn by_name(name: &str) -> Option<WebReply> {
    let (_, text) = FILES.iter().find(|(known, _)| *known == name)?;
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    Some(WebReply::new(media_type, *text))
}

pub(super) fn map_page() -> WebReply {
    let icons = include_str!("page/icons.html");
    WebReply::new(HTML, format!(include_str!("page/map.html"), icons = icons))
}

/// Whether the sign-in form shows its notice of a wrong token.
pub(super) enum SignInForm {
    FirstTry,
    AfterWrongToken,
}

pub(super) fn sign_in_page(form: SignInForm) -> WebReply {
    let notice_attribute = match form {
        SignInForm::FirstTry => "hidden",
        SignInForm::AfterWrongToken => "",
    };
    WebReply::new(HTML, include_str!("page/sign-in.html").replace("{hidden}", notice_attribute))
}

/// The HTML that a browser gets in place of an error's JSON, in answer to a request for `path`.
pub(super) fn error_page(path: &str, status: StatusCode, description: &str) -> String {
    // Relative links work under any prefix that a proxy has removed from the path.
    let depth = path.matches('/').count().saturating_sub(1);
    let root = format!("./{}", "../".repeat(depth));
    let mut letters = description.chars();
    let first_letter = letters.next().into_iter().flat_map(char::to_uppercase);
    let sentence = String::from_iter(first_letter.chain(letters));
    format!(
        include_str!("page/error.html"),
        root = root,
        title = status.canonical_reason().unwrap_or("Error"),
        description = escape(sentence),
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_script_style_and_picture_in_the_folder_is_served() {
        let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/serve/page"));
        for name in folder.unwrap().map(|file| file.unwrap().file_name().into_string().unwrap()) {
            let is_asset = [".js", ".css", ".svg"].iter().any(|end| name.ends_with(end));
            assert_eq!(super::by_name(&name).is_some(), is_asset, "{name}");
        }
    }
}
