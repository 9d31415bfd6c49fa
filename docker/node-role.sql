\getenv password NODE_PASSWORD
CREATE ROLE gatebook_node LOGIN PASSWORD :'password';
