//! Headless Chromium, driven through ChromeDriver.

use std::{
    env,
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::Duration,
};

use fantoccini::{Client, ClientBuilder, Locator, elements::Element};
use hyper_util::client::legacy::connect::HttpConnector;
use nix::{
    sys::signal::{Signal, killpg},
    unistd::{Pid, geteuid},
};
use serde_json::{Value, json};

use crate::support;

/// Only there to end a test that has failed.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Browser {
    pub page: Client,
    driver: Driver,
}

/// Leads a process group, so that the browser goes with it even when a test panics.
struct Driver {
    process: Child,
    url: String,
}

fn program(name: &str, setting: &str) -> PathBuf {
    let on_path =
        || env::split_paths(&env::var_os("PATH")?).map(|folder| folder.join(name)).find(|path| path.is_file());
    env::var_os(setting).map(PathBuf::from).or_else(on_path).unwrap_or_else(|| {
        panic!("{name} is not on PATH: run `sudo apt-get install chromium chromium-driver`, or set {setting}")
    })
}

impl Driver {
    fn start() -> Self {
        let mut command = Command::new(program("chromedriver", "CHROMEDRIVER"));
        let mut process = command.arg("--port=0").process_group(0).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port =
            lines.find_map(|line| Some(line.split_once("successfully on port ")?.1.trim_end_matches('.').to_owned()));
        std::thread::spawn(|| lines.count());
        Self { process, url: format!("http://127.0.0.1:{}", port.expect("ChromeDriver did not start")) }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        _ = killpg(Pid::from_raw(self.process.id() as i32), Signal::SIGKILL);
        _ = self.process.wait();
    }
}

impl Browser {
    /// Keeps its profile and its downloads in `directory`.
    pub async fn start(directory: &Path) -> Self {
        let profile = format!("--user-data-dir={}", directory.join("profile").display());
        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--window-size=1400,1000",
            &profile,
        ];
        // Chromium refuses to start as root with its sandbox.
        arguments.extend(geteuid().is_root().then_some("--no-sandbox"));
        let options = json!({
            "binary": program("chromium", "CHROMIUM"),
            "args": arguments,
            "prefs": {"download.default_directory": directory},
        });
        let capabilities = [("goog:chromeOptions", options), ("goog:loggingPrefs", json!({"browser": "WARNING"}))];
        let (driver, mut builder) = (Driver::start(), ClientBuilder::new(HttpConnector::new()));
        builder.capabilities(capabilities.into_iter().map(|(name, value)| (name.to_owned(), value)).collect());
        Self { page: builder.connect(&driver.url).await.unwrap(), driver }
    }

    async fn wait_for(&self, locator: Locator<'_>) -> Element {
        match self.page.wait().at_most(PATIENCE).for_element(locator).await {
            Ok(element) => element,
            Err(error) => panic!("{locator:?}: {error}\n{}", self.page.source().await.unwrap()),
        }
    }

    pub async fn find(&self, selector: &str) -> Element {
        self.wait_for(Locator::Css(selector)).await
    }

    pub async fn text(&self, selector: &str) -> String {
        self.find(selector).await.text().await.unwrap()
    }

    /// Waits for an element whose own text has `text` in it.
    pub async fn sees(&self, text: &str) {
        self.wait_for(Locator::XPath(&format!("//main//*[text()[contains(., '{text}')]]"))).await;
    }

    /// The link, button or card with this label.
    pub async fn click(&self, label: &str) {
        let path = format!("//*[self::a or self::button][normalize-space() = '{label}' or h2 = '{label}']");
        self.wait_for(Locator::XPath(&path)).await.click().await.unwrap();
    }

    pub async fn fill(&self, name: &str, text: &str) {
        self.find(&format!("[name={name}]")).await.send_keys(text).await.unwrap();
    }

    /// For a date or a list, where the keys to press would depend on the machine's locale.
    pub async fn choose(&self, name: &str, value: &str) {
        let control = json!(self.find(&format!("[name={name}]")).await);
        self.page.execute("arguments[0].value = arguments[1]", vec![control, value.into()]).await.unwrap();
    }

    /// What the page's one chart shows, once it has been drawn.
    pub async fn chart(&self) -> Value {
        self.find("[data-chart] canvas").await;
        serde_json::from_str(&self.find("[data-chart]").await.attr("data-chart").await.unwrap().unwrap()).unwrap()
    }

    /// Script errors, failed requests and breaches of the content security policy since the last call.
    pub async fn complaints(&self) -> Value {
        let path = format!("/session/{}/se/log", self.page.session_id().await.unwrap().unwrap());
        support::Client::new(&self.driver.url, None).post(&path, json!({"type": "browser"})).await.ok()["value"].take()
    }
}
