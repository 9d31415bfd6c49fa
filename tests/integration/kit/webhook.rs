//! A webhook on loopback.

use std::{
    collections::HashMap,
    net::TcpListener,
    sync::{Arc, Mutex},
};

use actix_web::{App, HttpRequest, HttpResponse, HttpServer, dev::ServerHandle, web};

use super::services::BACKGROUND;

#[derive(Clone)]
pub(crate) struct Post {
    pub(crate) headers: HashMap<String, String>,
    pub(crate) body: String,
}

pub(crate) struct Receiver {
    pub(crate) url: String,
    posts: Arc<Mutex<Vec<Post>>>,
    server: ServerHandle,
}

impl Receiver {
    /// `status` is given each body, and how many posts came before it.
    pub(crate) fn start(status: fn(&str, usize) -> u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, posts) = (
            format!("http://{}/hooks/secret-path", listener.local_addr().unwrap()),
            Arc::<Mutex<Vec<Post>>>::default(),
        );
        let shared = Arc::clone(&posts);
        let answer = move |request: HttpRequest, body: String| {
            let mut posts = shared.lock().unwrap();
            let answer = HttpResponse::new(status(&body, posts.len()).try_into().unwrap());
            let headers = request
                .headers()
                .iter()
                .map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned()));
            posts.push(Post { headers: headers.collect(), body });
            async { answer }
        };
        let app = move || App::new().default_service(web::to(answer.clone()));
        let server =
            HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run();
        let receiver = Self { url, posts, server: server.handle() };
        BACKGROUND.spawn(server);
        receiver
    }

    pub(crate) fn posts(&self) -> Vec<Post> {
        self.posts.lock().unwrap().clone()
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        drop(self.server.stop(false));
    }
}
